"""YAML as people really write it: the one place that reads it."""

import logging
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml

from ..base.errors import InputError
from ..base.limits import LARGEST_YAML_BYTES
from .text import read_text

_TAG = "tag:yaml.org,2002:"
_DEEPEST = 16
_MOST_WARNINGS = 10  # of keys given twice, in one file
_log = logging.getLogger(__name__)


@lru_cache(maxsize=256)
def warn_once(message: str) -> None:
    """One command reads the same file several times."""
    _log.warning("%s", message)


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    """Safe YAML that also takes OpenCV's tags. Only plain decimals are numbers: 020 is twenty, and 12:30 is text."""


class _TextLoader(_Loader):
    """Leaves every value as it was written, for a reader that knows which type each should have."""


def _decimal(loader: Any, node: yaml.Node) -> int | float | str:
    text = loader.construct_scalar(node)
    if re.fullmatch(r"[-+]?\d{1,30}", text):
        return int(text)
    return float(text) if re.fullmatch(r"[-+]?(\d+\.\d*|\.\d+)([eE][-+]?\d+)?", text) else text


_Loader.add_multi_constructor(_TAG + "opencv", lambda loader, _, node: loader.construct_mapping(node, True))
_Loader.add_constructor(_TAG + "python/tuple", lambda loader, node: loader.construct_sequence(node, True))
_Loader.add_constructor(_TAG + "timestamp", lambda loader, node: loader.construct_scalar(node))
for _kind in ("int", "float"):
    _Loader.add_constructor(_TAG + _kind, _decimal)
for _kind in ("int", "float", "bool"):
    _TextLoader.add_constructor(_TAG + _kind, lambda loader, node: loader.construct_scalar(node))


def parse_yaml(text: str, source: object = "YAML", as_text: bool = False) -> dict[str, Any]:
    """The mapping that `text` holds, with its keys in lower case. Warnings name `source`."""
    tabs = "; it is indented with tabs, so use spaces" * bool(re.search(r"^ *\t", text, re.MULTILINE))
    text = re.sub(r"^```\w* *$", "", text, flags=re.MULTILINE)  # as copied from a page in Markdown
    text = re.sub(r"\A(\s*)%YAML[: ]1\.\d", r"\1", text).expandtabs(4)
    loader = _TextLoader if as_text else _Loader
    try:
        depth = 0
        for event in yaml.parse(text, loader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > _DEEPEST:
                raise InputError("the YAML is nested too deeply")
        roots = (root for root in yaml.compose_all(text, loader) if root.value and root.tag != _TAG + "null")
        if not (root := next(roots, None)):
            return {}
        repeats = _lower_keys(root, set())
        document = loader("").construct_document(root)
    except (yaml.YAMLError, ValueError, KeyError) as error:
        raise InputError(f"not valid YAML: {' '.join(str(error).split())}{tabs}") from None
    if not isinstance(document, dict):
        raise InputError("expected YAML of the form `name: value`")
    for repeat in repeats[:_MOST_WARNINGS]:
        warn_once(f"{source}: {repeat}")
    if (later := _next_document(roots)) is not None:
        warn_once(f"{source}: only the first YAML document is read, and not the one from line {later}")
    return _unshared(document, [len(text) + 10_000])


def _next_document(roots: Iterator[yaml.Node]) -> int | None:
    """Its first line."""
    try:
        return next((root.start_mark.line + 1 for root in roots), None)
    except yaml.MarkedYAMLError as error:
        return error.problem_mark.line + 1 if error.problem_mark else None


def _lower_keys(node: yaml.Node, seen: set[int]) -> list[str]:
    """In place. Returns a sentence on each key that is given more than once, of which the last holds."""
    if isinstance(node, yaml.ScalarNode) or id(node) in seen:
        return []
    seen.add(id(node))
    if isinstance(node, yaml.SequenceNode):
        return [repeat for item in node.value for repeat in _lower_keys(item, seen)]
    repeats: list[str] = []
    lines: dict[str, list[int]] = {}
    last = {}
    for index, (key, value) in enumerate(node.value):
        repeats += _lower_keys(value, seen)
        if isinstance(key, yaml.ScalarNode) and key.tag != _TAG + "merge":
            name = key.value.strip().lower()
            node.value[index], last[name] = (yaml.ScalarNode(_TAG + "str", name), value), value
            lines.setdefault(name, []).append(key.start_mark.line + 1)
    for name, at in lines.items():
        if len(at) > 1:
            times = "twice" if len(at) == 2 else f"{len(at)} times"
            shown = f", {last[name].value[:80] or 'nothing'}," if isinstance(last[name], yaml.ScalarNode) else ""
            repeats.append(
                f"{name} is given {times}, first on line {at[0]}; only the last{shown} on line {at[-1]} is used"
            )
    return repeats


def _unshared(value: Any, budget: list[int], depth: int = 0) -> Any:
    """Aliases let a small file describe a huge tree, so no more items are visited than the text could spell out."""
    budget[0] -= 1
    if budget[0] < 0 or depth > 32:
        raise InputError("the YAML's aliases expand too far")
    if isinstance(value, dict):
        return {str(key): _unshared(item, budget, depth + 1) for key, item in value.items()}
    return [_unshared(item, budget, depth + 1) for item in value] if isinstance(value, list) else value


def read_yaml(path: Path, as_text: bool = False) -> dict[str, Any]:
    return parse_yaml(read_text(path, LARGEST_YAML_BYTES), path, as_text)
