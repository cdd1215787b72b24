"""The shape of a ROS parameter file: its sections, and which nodes each one is for."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..base.errors import InputError

PARAMETERS = "ros__parameters"
_WILDCARDS = {"*": "/[^/]+", "**": "(/[^/]+)*"}


class Section(NamedTuple):
    pattern: tuple[str, ...]  # the parts of a node's full name, of which `*` stands for one and `**` for any number
    values: dict[str, Any]

    @property
    def name(self) -> str:
        return full_name(self.pattern)

    @property
    def namespace(self) -> tuple[str, ...] | None:
        """The one that it spells out, if it does."""
        parts = self.pattern[:-1]
        return None if self.pattern == ("**",) or _WILDCARDS.keys() & parts else parts

    def is_for(self, namespace: tuple[str, ...], node: str) -> bool:
        expression = "".join(_WILDCARDS.get(part) or "/" + re.escape(part) for part in self.pattern)
        return bool(re.fullmatch(expression, full_name((*namespace, node))))


def name_parts(name: str) -> tuple[str, ...]:
    """In lower case, as our YAML reader gives keys."""
    return tuple(filter(None, name.lower().split("/")))


def full_name(parts: tuple[str, ...]) -> str:
    return "/" + "/".join(parts)


def sections_under(pattern: tuple[str, ...], tree: dict[str, Any]) -> Iterator[Section]:
    """In the file's order. A namespace may be written in front of a node's name, or as a level above it."""
    for key, branch in tree.items():
        if not isinstance(branch, dict | None) or (key == PARAMETERS and not pattern):
            raise InputError(f"{full_name(pattern)}: expected a node's `name: value` lines under {PARAMETERS}")
        if key == PARAMETERS:
            yield Section(pattern, branch or {})
        else:
            yield from sections_under(pattern + name_parts(key), branch or {})
