"""A page of plots. Matplotlib is imported only when one is drawn."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from ..base.storage import atomic, is_stream
from ..formats.ownership import PICTURE_MARK


def _format(path: Path) -> str:
    return path.suffix.lower()[1:] or ("png" if is_stream(path) else "")


def check_report_path(path: Path) -> None:
    if _format(path) not in ("png", "pdf", "svg"):
        raise InputError(f"{path}: a report ends in .png, .pdf or .svg")


@contextmanager
def page(path: Path, title: str, inches: tuple[float, float]) -> Iterator[Any]:
    from matplotlib.figure import Figure

    figure = Figure(inches, dpi=100, layout="constrained")
    figure.suptitle("".join(filter(str.isprintable, title)), parse_math=False)  # it may hold a user's text
    yield figure
    mark = {"Software": PICTURE_MARK} if _format(path) == "png" else {}
    with atomic(path) as scratch:
        figure.savefig(scratch, format=_format(path), metadata=mark | {"Title": title})
