"""The per-user cache of search indexes."""

import logging
import re
import time
import zipfile
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from .clock import paused
from .fingerprint import data_fingerprint, digest, fingerprint
from .jit import Array
from .storage import atomic, cache_folder

log = logging.getLogger(__name__)

_ENTRY = re.compile(r"([a-z]+)-.*?([0-9a-f]{16})\.npz")  # its kind, and its version
_OF_FIRST_RELEASE = re.compile(r"(quad|pairs|lsh|hausdorff|stars)-1\..*\.npz")


@paused()
def cached(name: str, build: Callable[[], dict[str, Array]]) -> dict[str, Array]:
    """The arrays that `build` makes, from the cache when a sound copy is there.

    `name` is a word for the kind of index, and then any settings that it depends on. The source of `build` and the
    bundled catalogue are allowed for here. The archive's checksums reveal damage.
    """
    version = digest(fingerprint(build.__module__), data_fingerprint("hipparcos2.npz"))
    path = cache_folder() / f"{name}-{version}.npz"
    try:
        with path.open("rb") as file, np.load(file) as archive:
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
        _clear_out(name.partition("-")[0], version)
        with atomic(path) as scratch:
            np.savez(scratch, contents=np.array(list(arrays)), **arrays)  # type: ignore[arg-type]
    except OSError as error:
        log.warning("cannot cache the index (%s); set STARTRACKER_CACHE to a writable folder", error)
    return arrays


def _clear_out(kind: str, version: str) -> None:
    """Other versions' indexes, and nothing else: the folder may be one of the user's own."""
    for path in cache_folder().glob("*.npz"):
        entry = _ENTRY.fullmatch(path.name)
        if (entry[1] == kind and entry[2] != version) if entry else _OF_FIRST_RELEASE.fullmatch(path.name):
            with suppress(OSError):
                path.unlink()
