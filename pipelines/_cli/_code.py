"""Runs the Python file that a user names with --code. No input file can ask for this."""

import hashlib
import sys
from pathlib import Path
from types import ModuleType

from xvagraph._errors import InputError
from xvagraph.inputs._scripts import failure

_MODULE = "users_code"


def run_code(path: Path) -> str:
    """Gives the file's SHA-256. A command that reads two jobs runs it once, so that they share its classes."""
    import cloudpickle

    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"--code: {path} cannot be read: {error.strerror}. Name a Python file.") from None
    digest = hashlib.sha256(source).hexdigest()
    if getattr(sys.modules.get(_MODULE), "__sha256__", None) != digest:
        module = sys.modules[_MODULE] = ModuleType(_MODULE)
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))
        except Exception as error:
            raise InputError(f"--code failed{failure(error)}") from error
        vars(module)["__sha256__"] = digest
        cloudpickle.register_pickle_by_value(module)  # workers cannot import it
    return digest
