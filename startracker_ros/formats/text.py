"""Text files as people really save them: the one place that decodes."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..base.errors import InputError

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
