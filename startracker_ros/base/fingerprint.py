"""A short name for all the source that a module depends on, so that a cache can tell when its content is stale."""

import hashlib
import re
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
# All our imports of our own modules are relative. Parsing each file would take longer than loading the kernels.
_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def digest(*parts: object) -> str:
    return hashlib.sha256(b"\0".join(p if isinstance(p, bytes) else str(p).encode() for p in parts)).hexdigest()[:16]


@cache
def _read(path: Path) -> tuple[str, set[Path]]:
    """A file's digest, and the files that it imports. It is read once, since an upgrade may replace it as we run."""
    source, imported = path.read_text(encoding="utf-8"), set()
    for dots, module, names in _IMPORT.findall(source):
        home = path.parents[len(dots) - 1].joinpath(*module.split("."))
        if module and home.with_suffix(".py").is_file():
            imported.add(home.with_suffix(".py"))
        else:
            imported |= {file for name in re.findall(r"\w+", names) if (file := home / f"{name}.py").is_file()}
    return digest(source), imported


@cache
def fingerprint(module: str) -> str:
    """Of one of our modules, and all of ours that it imports, however indirectly."""
    waiting, seen = [PACKAGE.joinpath(*module.split(".")[1:]).with_suffix(".py")], set()
    while waiting:
        if (path := waiting.pop()) not in seen:
            seen.add(path)
            waiting += _read(path)[1]
    return digest(*sorted(_read(path)[0] for path in seen))


@cache
def data_fingerprint(name: str) -> str:
    """Of a bundled file."""
    return digest((PACKAGE / "data" / name).read_bytes())
