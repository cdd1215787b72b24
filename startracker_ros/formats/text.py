"""Text files as people really save them: the one place that decodes, and that reads YAML."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from ..base.errors import InputError
from ..base.limits import LARGEST_YAML_BYTES

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file's name in front of whatever goes wrong with it."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{source}: {error.strerror or error}") from None
    except InputError as error:
        raise error if str(error).startswith(f"{source}: ") else InputError(f"{source}: {error}") from None


def read_text(path: Path, largest_bytes: int) -> str:
    with path.open("rb") as file:
        if path.stat().st_size > largest_bytes or len(data := file.read(largest_bytes + 1)) > largest_bytes:
            raise InputError(f"the file is over the limit of {largest_bytes >> 20} MiB")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")  # only titles and labels can differ between code pages
    if "\0" in text.rstrip("\0"):
        raise InputError("this is not a text file")
    return re.sub(r"\r+\n|\r", "\n", text.rstrip("\0\x1a")).replace("\ufeff", "").replace("\xa0", " ")


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    """Safe YAML that also takes OpenCV's tags, and keeps times as text."""


_Loader.add_multi_constructor("tag:yaml.org,2002:opencv", lambda loader, _, node: loader.construct_mapping(node, True))
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda loader, node: loader.construct_scalar(node))


def parse_yaml(text: str) -> dict[str, Any]:
    """The mapping that `text` holds, with its keys in lower case."""
    text = re.sub(r"\A\s*%YAML[: ]1\.\d", "", text).expandtabs(4)
    try:
        depth = 0
        for event in yaml.parse(text, _Loader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > 16:
                raise InputError("the YAML is nested too deeply")
        document: Any = next(filter(None, yaml.load_all(text, _Loader)), {})
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(document, dict):
        raise InputError("expected YAML of the form `name: value`")
    return _lowered(document, [len(text) + 10_000])


def _lowered(value: Any, budget: list[int], depth: int = 0) -> Any:
    """Aliases let a small file describe a huge tree, so no more items are visited than the text could spell out."""
    budget[0] -= 1
    if budget[0] < 0 or depth > 32:
        raise InputError("the YAML's aliases expand too far")
    if isinstance(value, dict):
        return {str(key).strip().lower(): _lowered(item, budget, depth + 1) for key, item in value.items()}
    return [_lowered(item, budget, depth + 1) for item in value] if isinstance(value, list) else value


def read_yaml(path: Path) -> dict[str, Any]:
    return parse_yaml(read_text(path, LARGEST_YAML_BYTES))
