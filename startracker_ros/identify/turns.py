"""Quad searches take turns, each with work in proportion to the chance that its optics are the true ones."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ..base.jit import Array
from ..sky.catalogue import Catalogue
from . import quad
from .scene import Scene
from .screening import screened
from .widening import Trial

# Work is counted in look-ups, of about a microsecond each, so that the order does not depend on the machine's load.
_SET_UP, _PROPOSAL = 300, 15
_FEWEST_ROWS = 6  # of the agenda, in a turn; later turns take half as many again as have been done


class Search(NamedTuple):
    method: str
    scene: Scene
    proposals: Iterator[Array]
    trial: Trial | None = None  # where the optics are not those that were declared


class Runner(NamedTuple):
    share: float
    rows: int  # the most of its agenda that is worth doing
    set_up: Callable[[], Scene | Trial]


def in_turns(catalogue: Catalogue, runners: Sequence[Runner]) -> Iterator[Search]:
    """A runner is set up at its first turn. Each search must be used before the next is asked for."""
    queue = [(_SET_UP / runner.share, number, 0) for number, runner in enumerate(runners)]
    heapq.heapify(queue)
    ready: dict[int, Scene | Trial] = {}
    work: list[int] = []  # of the present turn

    def counted(scene: Scene, start: int, stop: int) -> Iterator[Array]:
        for batch in quad.propose(catalogue, scene, start, stop):
            kept = batch
            if scene.is_odd:
                kept = screened(catalogue, quad.quad_index(catalogue).neighbours, scene, batch)
            work.append(len(batch) + _PROPOSAL * len(kept))
            yield kept

    while queue:
        due, number, done = heapq.heappop(queue)
        runner = runners[number]
        made = ready[number] = ready.get(number) or runner.set_up()
        scene, trial = (made.scene, made) if isinstance(made, Trial) else (made, None)
        last = min(runner.rows, len(quad.agenda_for(scene)))
        stop = min(last, done + max(_FEWEST_ROWS, done // 2))
        work[:] = [quad.look_ups(scene, done, stop)]
        yield Search("quad", scene, counted(scene, done, stop), trial)
        if stop < last:
            heapq.heappush(queue, (due + sum(work) / runner.share, number, stop))
