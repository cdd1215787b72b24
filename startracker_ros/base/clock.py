"""A clock that stands still during one-time work, so that timings and time limits leave that work out.

One-time work is the compiling or loading of a kernel, and the building or loading of an index or network.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event


class _Pauses(threading.local):
    depth = 0
    began = total = 0.0

    def begin(self) -> None:
        if not self.depth:
            self.began = time.perf_counter()
        self.depth += 1

    def end(self) -> None:
        self.depth -= 1
        if not self.depth:
            self.total += time.perf_counter() - self.began


_pauses = _Pauses()


class _WhileNumbaWorks(event.Listener):
    def on_start(self, _: object) -> None:
        _pauses.begin()

    def on_end(self, _: object) -> None:
        _pauses.end()


event.register("numba:compiler_lock", _WhileNumbaWorks())


def now() -> float:
    """Seconds. Only differences within one thread mean anything."""
    return time.perf_counter() - _pauses.total


@contextmanager
def paused() -> Iterator[None]:
    _pauses.begin()
    try:
        yield
    finally:
        _pauses.end()
