"""The dates on which the market is simulated."""

import datetime as dt

import numpy as np

from xvagraph.graph._nodes import node
from xvagraph.inputs._grid import Grid
from xvagraph.nodes._tensors import Timeline


@node(stage="scenarios")
def timeline(
    grid: Grid, today: dt.date, look_backs: tuple[int, ...], further: tuple[int, ...] = ()
) -> Timeline:
    """The exposure dates, the dates that lie each of `look_backs` days earlier, and some `further` days."""
    exposure = np.array(grid._days(today), dtype=np.int64)
    days = np.union1d(
        np.maximum(exposure - np.array([0, *look_backs])[:, None], 0), np.array(further, np.int64)
    )
    return Timeline(today, days, np.searchsorted(days, exposure))
