"""Files that appear whole or not at all, and the per-user cache of search indexes."""

import logging
import os
import shutil
import time
import uuid
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from .clock import paused
from .jit import Array

log = logging.getLogger(__name__)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path of the same name, and move the file or folder written there onto `path`."""
    scratch = path.absolute().parent / f".{uuid.uuid4().hex}.partial"
    try:
        scratch.mkdir(parents=True)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    try:
        yield scratch / path.name
        os.replace(scratch / path.name, path)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_atomically(path: Path, content: str | bytes) -> None:
    with atomic(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)


def cache_folder() -> Path:
    if folder := os.environ.get("STARTRACKER_CACHE"):
        return Path(folder)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "startracker_ros"


@paused()
def cached(name: str, build: Callable[[], dict[str, Array]]) -> dict[str, Array]:
    """The arrays that `build` makes, from the cache when a sound copy is there.

    `name` must change whenever the content would. The archive's checksums reveal damage.
    """
    path = cache_folder() / f"{name}.npz"
    try:
        with np.load(path) as archive:
            if sorted(archive.files) == sorted([*archive["contents"], "contents"]):
                return {key: archive[key] for key in archive["contents"]}
    except (FileNotFoundError, NotADirectoryError):
        pass
    except (OSError, ValueError, KeyError, EOFError, RuntimeError, SyntaxError, zipfile.BadZipFile) as error:
        log.warning("%s is damaged (%s)", path, error)
    log.info("building the search index %s (first use only)", name)
    start = time.monotonic()
    arrays = build()
    log.info("built it in %.1f s", time.monotonic() - start)
    try:
        with atomic(path) as scratch:
            np.savez(scratch, contents=np.array(list(arrays)), **arrays)  # type: ignore[arg-type]
    except OSError as error:
        log.warning("cannot cache the index (%s); set STARTRACKER_CACHE to a writable folder", error)
    return arrays
