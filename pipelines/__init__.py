"""Compositions of nodes, their reports, and the command line.

Each is imported when it is first used, so that a command loads only its own.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from xvagraph.pipelines._job import Job, read_job
    from xvagraph.pipelines._swaption_strip import swaption_strip
    from xvagraph.pipelines._trade_grid import trade_grid
    from xvagraph.pipelines._xva import XvaRun, xva

__all__ = ["Job", "XvaRun", "read_job", "swaption_strip", "trade_grid", "xva"]

#: Any other name is in the module that is called after it.
_MODULES = {"Job": "job", "read_job": "job", "XvaRun": "xva"}

if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}._{_MODULES.get(name, name)}"), name)

    def __dir__():
        return __all__
