"""Fixed mountings, from the transforms on /tf_static."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..base.algebra import matrix_of
from ..base.jit import Array
from .sensor_messages import xyz


def rotations_of(transforms: Iterable[Any]) -> Iterator[tuple[str, str, Array]]:
    """Parent, child and parent_from_child of each TransformStamped that holds a rotation."""
    for stamped in transforms:
        quaternion = (*xyz(stamped.transform.rotation), stamped.transform.rotation.w)
        if abs(math.hypot(*quaternion) - 1) < 0.01:
            yield stamped.header.frame_id, stamped.child_frame_id, matrix_of(quaternion)


class Mountings:
    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Array]] = {}

    def add(self, parent: str, child: str, parent_from_child: Array) -> None:
        self._parents[child.lstrip("/")] = parent.lstrip("/"), parent_from_child

    def between(self, target: str, source: str) -> Array | None:
        """target_from_source, or None when no chain of transforms joins them."""
        (root, root_from_target), (other, root_from_source) = self._to_root(target), self._to_root(source)
        return root_from_target.T @ root_from_source if root == other else None

    def _to_root(self, frame: str) -> tuple[str, Array]:
        frame, rotation = frame.lstrip("/"), np.eye(3)
        for _ in self._parents:  # bounded, in case the transforms form a loop
            if frame not in self._parents:
                break
            frame, parent_from_child = self._parents[frame]
            rotation = parent_from_child @ rotation
        return frame, rotation
