"""The dates on which the market is simulated."""

import datetime as dt

import numpy as np

from xvagraph._arrays import Ints
from xvagraph.graph._nodes import node
from xvagraph.inputs._grid import Grid
from xvagraph.nodes._tensors import Timeline


@node(stage="scenarios")
def timeline(
    grid: Grid, today: dt.date, look_backs: tuple[int, ...], further: tuple[int, ...] = ()
) -> Timeline:
    """The exposure dates, the dates that lie each of `look_backs` days earlier, and some `further` days."""
    exposure = grid._days(today)
    days = simulated_days(exposure, look_backs, further)
    return Timeline(today, days, np.searchsorted(days, exposure))


def simulated_days(exposure: tuple[int, ...], look_backs: tuple[int, ...], further: tuple[int, ...]) -> Ints:
    earlier = np.array(exposure, np.int64) - np.array([0, *look_backs])[:, None]
    return np.union1d(np.maximum(earlier, 0), np.array(further, np.int64))
