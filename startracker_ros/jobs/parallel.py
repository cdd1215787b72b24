"""Solve many images and star lists, each on its own, in order, on as many cores as pay."""

import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from ..base import clock
from ..base.errors import InputError
from ..base.jit import Array
from ..formats.images import images_in, read_frame
from ..formats.star_lists import StarList, read_star_lists
from ..formats.table import TABLE_SUFFIXES
from ..records import Solution
from ..tracker import Tracker

Result = TypeVar("Result")
_WORTH_FORKING_S = 1.0
_CHUNK_S = 0.05


@dataclass
class Job:
    path: Path
    stars: StarList | None = None  # None: the file is an image
    error: str = ""  # why it cannot be read

    @property
    def frame(self) -> int | str | None:
        return self.stars.frame if self.stars else None


def jobs_for(inputs: Sequence[Path]) -> list[Job]:
    """One job for each frame of the files and folders. What cannot be read becomes a job with an error."""
    jobs: list[Job] = []
    for path in inputs:
        try:
            if path.is_dir():
                found = images_in(path) or sorted(each for each in path.iterdir() if each.suffix.lower() == ".csv")
                jobs += jobs_for(found) or [Job(path, error=f"{path}: the folder holds no images or star lists")]
            elif path.suffix.lower() in TABLE_SUFFIXES:
                jobs += [Job(path, stars) for stars in read_star_lists(path)]
            else:
                jobs.append(Job(path))
        except InputError as error:
            jobs.append(Job(path, error=str(error)))
    return jobs


@dataclass
class Solver:
    """A tracker, and what the user said about all the frames."""

    tracker: Tracker
    size: tuple[int, int] | None = None
    time: str | None = None
    rate_rad_s: Sequence[float] | None = None
    exposure_s: float | None = None

    def __call__(self, job: Job) -> tuple[Solution, Array | None]:
        """The answer, and an image's pixels. Bad input gives a reason that starts with `bad_input`."""
        try:
            if job.error:
                raise InputError(job.error)
            if job.stars:
                return self.tracker.solve_stars(job.stars.pixels, job.stars.flux, size=self.size, time=self.time), None
            pixels, time, exposure_s = read_frame(job.path)
            motion: dict[str, Any] = {"rate_rad_s": self.rate_rad_s, "exposure_s": self.exposure_s or exposure_s}
            return self.tracker.solve(pixels, time=self.time or time, **motion), pixels
        except InputError as error:
            return Solution(reason=f"bad_input: {job.path}: {str(error).removeprefix(f'{job.path}: ')}"), None


_inherited: list[Callable[[int], Any]] = []  # the work, which forked processes get without pickling


def _work_on(indices: range) -> list[Any]:
    return [_inherited[0](index) for index in indices]


def in_order(work: Callable[[int], Result], count: int, processes: int = 0) -> Iterator[Result]:
    """`work` on each index. It starts in this process, which loads the kernels that forked ones then share."""
    processes = (processes or len(os.sched_getaffinity(0))) if sys.platform == "linux" else 1
    start, done, each_s = clock.now(), 0, 0.0
    while done < count and (processes == 1 or done < 3 or each_s * (count - done) < _WORTH_FORKING_S):
        yield work(done)
        done += 1
        each_s = (clock.now() - start) / done
    if done == count:
        return
    _inherited[:] = [work]
    chunk, pending = max(1, int(_CHUNK_S / each_s)), deque[Future[list[Result]]]()
    context = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(processes, context, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        for first in range(done, count, chunk):
            pending.append(pool.submit(_work_on, range(first, min(first + chunk, count))))
            if len(pending) > 4 * processes:
                yield from pending.popleft().result()
        for future in pending:
            yield from future.result()
