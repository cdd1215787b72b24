"""Work through many items in order, on as many cores as pay."""

import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from typing import Any, TypeVar

from ..base import clock

Result = TypeVar("Result")
_WORTH_FORKING_S = 1.0
_CHUNK_S = 0.05


_inherited: list[Callable[[int], Any]] = []  # the work, which forked processes get without pickling


def _work_on(indices: Sequence[int]) -> list[Any]:
    return [_inherited[0](index) for index in indices]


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
    _inherited[:] = [work]
    chunk, pending = max(1, int(_CHUNK_S / each_s)), deque[Future[list[Result]]]()
    context = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(processes, context, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        for first in range(done, count, chunk):
            pending.append(pool.submit(_work_on, indices[first : first + chunk]))
            if len(pending) > 4 * processes:
                yield from pending.popleft().result()
        for future in pending:
            yield from future.result()
