"""Text files as people really save them: the one place that decodes."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..base.errors import InputError

_PART_BYTES = 2**18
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


def _check_size(size_bytes: int, largest_bytes: int) -> None:
    if size_bytes > largest_bytes:
        raise InputError(f"the file is over the limit of {largest_bytes >> 20} MiB")


def _encoding(start: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in start[:2]:
        return "utf-16-le" if start[0] else "utf-16-be"
    return encoding


def read_text(path: Path, largest_bytes: int) -> str:
    with path.open("rb") as file:
        _check_size(path.stat().st_size, largest_bytes)
        _check_size(len(data := file.read(largest_bytes + 1)), largest_bytes)
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")  # only titles and labels can differ between code pages
    return _tidied(text)


def read_lines(path: Path, largest_bytes: int, longest_line: int) -> Iterator[list[str]]:
    """The lines of `read_text`, some thousands at a time, so that a long file is never in memory."""
    with path.open("rb") as file:
        _check_size(path.stat().st_size, largest_bytes)
        data, rest, size_bytes = file.read(_PART_BYTES), "", 0
        decoder = codecs.getincrementaldecoder(_encoding(data))()
        while True:
            _check_size(size_bytes := size_bytes + len(data), largest_bytes)
            following, pending = file.read(_PART_BYTES), decoder.getstate()[0]
            try:
                text = rest + decoder.decode(data, not following)
            except UnicodeError:
                decoder = codecs.getincrementaldecoder("cp1252")("replace")
                text = rest + decoder.decode(pending + data)
            whole = len(text.rstrip("\r\0")) if following else len(text)  # what follows decides what these are
            lines = _tidied(text[:whole]).split("\n")
            rest = lines.pop() + text[whole:] if following else ""
            if max(map(len, [rest, *lines])) > longest_line:
                raise InputError(f"a line is over the limit of {longest_line:,} characters")
            yield lines
            if not (data := following):
                return


def _tidied(text: str) -> str:
    if "\0" in text.rstrip("\0"):
        raise InputError("this is not a text file")
    return re.sub(r"\r+\n|\r", "\n", text.rstrip("\0\x1a")).replace("\ufeff", "").replace("\xa0", " ")
