"""Compiled kernels on disk, in place of Numba's own cache.

That one looks only at a kernel's own file, raises on a damaged entry, and passes over a folder that it cannot write to.
Here an entry is one file, named for all that went into it, which starts with a checksum.
"""

import hashlib
import logging
import os
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite.binding import parse_bitcode
from numba.core import caching, compiler, serialize

from .fingerprint import PACKAGE, digest, fingerprint
from .storage import cache_folder, is_writable, write_atomically

log = logging.getLogger(__name__)

_TOOLS = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
_ENTRY = re.compile(r"([\w.]+)-([0-9a-f]{16})-.*")  # its module, and that module's fingerprint


def _folders() -> list[Path]:
    """In the order in which they are tried. Outside the package, each installed copy has a folder of its own."""
    own = f"startracker_ros-{digest(PACKAGE)}"
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, own)]
    return [PACKAGE / "__pycache__" / "kernels", cache_folder() / "kernels" / own]


@cache
def writable_folder() -> Path | None:
    """Where new entries go. Whatever other versions left there is cleared out first."""
    for folder in _folders():
        if is_writable(folder):
            _clear_out(folder)
            return folder
    log.warning("cannot cache the kernels; set STARTRACKER_CACHE to a writable folder")
    return None


def _clear_out(folder: Path) -> None:
    stale = [path for path in folder.iterdir() if (entry := _ENTRY.fullmatch(path.name)) and not _is_current(entry)]
    numbas = Path(numba.config.CACHE_DIR or Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "numba")).expanduser()
    for source in (PACKAGE, *filter(Path.is_dir, PACKAGE.iterdir())):  # the first release used Numba's cache
        beside = f"{source.name}_{hashlib.sha1(str(source).encode()).hexdigest()}"
        stale += [*(source / "__pycache__").glob("*.nb[ic]"), *(numbas / beside).glob("*.nb[ic]")]
    for path in stale:
        with suppress(OSError):
            path.unlink()


def _is_current(entry: re.Match[str]) -> bool:
    try:
        return fingerprint(f"{PACKAGE.name}.{entry[1]}") == entry[2]
    except OSError:  # that module is no more
        return False


def entry_name(module: str, label: str, *details: object) -> str:
    """It changes with the module's source, with that of its imports, and with the compiler."""
    return f"{module.partition('.')[2]}-{fingerprint(module)}-{label}-{digest(*_TOOLS, *details)}"


def is_stored(name: str) -> bool:
    return any(os.path.exists(folder / name) for folder in _folders())


def has_kernel(function: Callable[..., Any]) -> bool:
    """Whether it is stored, for any types."""
    pattern = entry_name(function.__module__, function.__name__).rpartition("-")[0] + "-*"
    return any(any(folder.glob(pattern)) for folder in _folders())


def store(name: str, content: bytes = b"") -> None:
    if folder := writable_folder():
        try:
            write_atomically(folder / name, content)
        except OSError as error:  # a full disk costs only time
            log.debug("cannot cache %s (%s)", name, error)


def _rebuilt(context: Any, parts: tuple[Any, ...]) -> Any:
    """Numba keeps each kernel's bitcode parsed, at ten times its size, in case a caller is compiled later."""
    compiled = compiler.CompileResult._rebuild(context, *parts)
    _, _, (_, bitcode) = parts[0]
    compiled.library._shared_module.close()
    compiled.library._shared_module = None
    compiled.library._get_module_for_linking = cache(lambda: parse_bitcode(bitcode))
    return compiled


class KernelCache(caching.NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._module, self._label = function.__module__, function.__name__
        fingerprint(self._module)  # of the source as it is being imported

    def _name(self, signature: Any, context: Any) -> str:
        return entry_name(self._module, self._label, signature, context.codegen().magic_tuple()) + ".nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for folder in _folders():
            with suppress(OSError):
                checksum, _, content = (folder / self._name(signature, context)).read_bytes().partition(b"\n")
                if checksum == digest(content).encode():
                    return _rebuilt(context, pickle.loads(content))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:  # addresses, which no other process could use
            content = serialize.dumps(compiled._reduce())
            store(self._name(signature, compiled.target_context), digest(content).encode() + b"\n" + content)
