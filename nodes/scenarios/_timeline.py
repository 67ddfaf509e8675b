"""The dates on which the market is simulated."""

import datetime as dt

import numpy as np

from xvagraph.graph._nodes import node
from xvagraph.inputs._grid import Grid
from xvagraph.nodes._tensors import Timeline


@node(stage="scenarios")
def timeline(grid: Grid, today: dt.date, look_backs: tuple[int, ...]) -> Timeline:
    """The exposure dates, and with them the dates that lie each of `look_backs` days earlier."""
    exposure = np.array(grid._days(today), dtype=np.int64)
    days = np.unique(np.maximum(exposure - np.array([0, *look_backs])[:, None], 0))
    return Timeline(today, days, np.searchsorted(days, exposure))
