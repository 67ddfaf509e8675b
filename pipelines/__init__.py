"""Compositions of nodes, their reports, and the command line."""

from xvagraph.pipelines._job import Job, read_job
from xvagraph.pipelines._swaption_strip import swaption_strip
from xvagraph.pipelines._trade_grid import trade_grid
from xvagraph.pipelines._xva import XvaRun, xva

__all__ = ["Job", "XvaRun", "read_job", "swaption_strip", "trade_grid", "xva"]
