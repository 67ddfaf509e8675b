"""Fingerprints of installed code: xvagraph itself, the standard library and other packages."""

import hashlib
import sys
import sysconfig
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import ModuleType

#: Libraries whose version number is trusted to identify their code. Any other is read.
_VERSIONED = {"numpy", "scipy", "pandas", "xarray", "dask", "zarr", "pydantic", "numba", "QuantLib"}
#: Libraries whose results reach the numbers of the stock nodes.
_NUMERICAL = ("numpy", "scipy", "xarray", "QuantLib")


def files_digest(files: Iterable[Path], root: Path) -> str:
    hasher = hashlib.sha256()
    for file in sorted(files):
        content = file.read_bytes()
        hasher.update(f"{file.relative_to(root).as_posix()} {len(content)}".encode() + content)
    return hasher.hexdigest()[:32]


def _own_digest() -> str:
    root = Path(__file__).parents[1]
    # In a checkout these two are links, which a search of `root` does not follow.
    folders = (root, root / "nodes", root / "pipelines")
    files = {file for folder in folders for file in folder.rglob("*.py")}
    return files_digest(files, root)


#: All of xvagraph's source and its libraries' versions, read at import so that they describe what is loaded.
VERSIONS = {"xvagraph": _own_digest(), **{name: version(name) for name in _NUMERICAL}}
OWN_CODE = " ".join(f"{name} {found}" for name, found in VERSIONS.items())


def library_digest(module: ModuleType) -> str | None:
    """The fingerprint of the installed library that a module belongs to, or None for a user's own module."""
    top = module.__name__.partition(".")[0]
    if top == "xvagraph":
        return OWN_CODE
    file = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), None)
    if file is not None and not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts):
        # A module that is loaded again has a new spec, and is then read again.
        return _installed(top, file, id(module.__spec__) if top not in _VERSIONED else 0)
    if top in sys.stdlib_module_names and (file is None or file.startswith(sysconfig.get_path("stdlib"))):
        return f"python {sys.version_info[0]}.{sys.version_info[1]}"
    return None


@cache
def _installed(top: str, file: str, load: int) -> str:
    if top in _VERSIONED:
        return f"{top} {version(top)}"
    root = next((folder for folder in Path(file).parents if folder.name == top), Path(file))
    files = (
        [each for each in root.rglob("*") if each.suffix in (".py", ".so", ".pyd")]
        if root.is_dir()
        else [root]
    )
    return files_digest(files, root.parent)
