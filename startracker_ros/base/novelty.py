"""What is new among a frame's spots. Hot pixels stay where they are, and the spots that noise makes are all faint."""

from typing import NamedTuple

import numpy as np

from .jit import Array

_ROW = 2**20  # numbers a pixel; no frame is as wide
_AROUND = [down * _ROW + across for down in (-1, 0, 1) for across in (-1, 0, 1)]
_MOST_PIXELS = 1024 * len(_AROUND)  # in a generation; a place that is not seen for two is forgotten
_FAINT_QUANTILE = 0.1
_PATTERN = 4  # spots: fewer identify nothing
_SURGE, _HABIT_FRAMES = 2.0, 8  # times the usual number of fresh spots, which is a mean over about so many frames


class News(NamedTuple):
    fresh: Array  # indices of the spots at places where none has been
    bright: bool  # whether enough of those for a pattern stand well above the faintest spots
    many: bool  # whether they are far more than usual


class Novelty:
    def __init__(self, contrast: float) -> None:
        """A spot is bright at `contrast` times the strength of the frame's faint ones."""
        self._contrast = contrast
        self._recent: set[int] = set()
        self._older: set[int] = set()
        self._usual, self._frames, self._was_bright = 0.0, 0, True

    def look(self, pixels: Array, strength: Array) -> News:
        """With no `strength`, every spot is bright. Bright news is remembered only from its second frame on, so that
        what has come to stay is told twice, and a flash once."""
        places = (np.rint(pixels) @ (1, _ROW)).astype(np.int64).tolist()
        unseen = [i for i, place in enumerate(places) if place not in self._recent]
        fresh = np.array([i for i in unseen if places[i] not in self._older], np.int64)
        bright = len(fresh) >= _PATTERN
        if bright and len(strength):
            faint = np.sort(strength)[int(_FAINT_QUANTILE * len(strength))]
            bright = bool(np.count_nonzero(strength[fresh] > self._contrast * faint) >= _PATTERN)
        many = len(fresh) >= _SURGE * self._usual + _PATTERN
        if self._was_bright or not bright:
            if len(self._recent) > _MOST_PIXELS:
                self._older, self._recent, unseen = self._recent, set(), list(range(len(places)))
            self._recent.update(places[i] + step for i in unseen for step in _AROUND)
        if not bright:
            self._frames = min(self._frames + 1, _HABIT_FRAMES)
            self._usual += (len(fresh) - self._usual) / self._frames
        self._was_bright = bright
        return News(fresh, bright, many)
