"""Work through many items in order, on as many cores as pay."""

import ctypes
import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from ..base import clock
from ..base.storage import discard_unfinished

Result = TypeVar("Result")
_WORTH_FORKING_S = 1.0
_CHUNK_S = 0.05
_PR_SET_PDEATHSIG = 1


_inherited: list[Callable[[int], Any]] = []  # the work, which forked processes get without pickling


def _work_on(indices: Sequence[int]) -> list[Any]:
    return [_inherited[0](index) for index in indices]


def _end_worker(number: int, _: object = None) -> None:
    discard_unfinished()
    os._exit(128 + number)


def _start_worker(parent: int) -> None:
    """The terminal's signals are left to the parent, which ends its workers. If it is killed, Linux ends them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, _end_worker)
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGTERM))
    if os.getppid() != parent:  # it died before that
        _end_worker(signal.SIGTERM)


def in_order(work: Callable[[int], Result], indices: Sequence[int], processes: int = 0) -> Iterator[Result]:
    """`work` on each index. It starts in this process, which loads the kernels that forked ones then share."""
    processes = (processes or len(os.sched_getaffinity(0))) if sys.platform == "linux" else 1
    start, done, each_s, count = clock.now(), 0, 0.0, len(indices)
    while done < count and (processes == 1 or done < 3 or each_s * (count - done) < _WORTH_FORKING_S):
        yield work(indices[done])
        done += 1
        each_s = (clock.now() - start) / done
    if done == count:
        return
    chunk, pending = max(1, int(_CHUNK_S / each_s)), deque[Future[list[Result]]]()
    with forked(work, processes) as submit:
        for first in range(done, count, chunk):
            pending.append(submit(indices[first : first + chunk]))
            if len(pending) > 4 * processes:
                yield from pending.popleft().result()
        for future in pending:
            yield from future.result()


@contextmanager
def forked(work: Callable[[int], Result], processes: int) -> Iterator[Callable[[Sequence[int]], Future[list[Result]]]]:
    """Yields what hands some indices to one of the processes."""
    _inherited[:] = [work]
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(processes, multiprocessing.get_context("fork"), _start_worker, (os.getpid(),)) as pool:
        try:
            yield lambda indices: pool.submit(_work_on, indices)
        except BaseException:  # the pool would first do all the work that waits
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise
