"""An exposure grid that follows the dates of a book."""

import datetime as dt
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from xvagraph._errors import InputError
from xvagraph.dates._tenors import tenor_length
from xvagraph.graph._nodes import node
from xvagraph.inputs._grid import MOST_DATES, Grid
from xvagraph.nodes.valuation._flows import CashFlows

_FIRST_DAYS = (1, 3, 7, 14)


@node(stage="scenarios")
def trade_grid(
    flows: Sequence[CashFlows], today: dt.date, *, max_step: str = "3M", min_spacing: str = "1W"
) -> Grid:
    """The flows' payment dates and floating periods' bounds, up to the last payment.

    A date less than `min_spacing` after the one before it is dropped. The last payment always stays, and
    if the spacing exceeds a day, so do 1, 3, 7 and 14 days ahead. Gaps longer than `max_step` are then
    split evenly. In both tenors a month counts as 31 days.

    Compute the grid and put it in the `Simulation`: the scenarios then follow the book only when you choose.
    """
    longest, shortest = _days_in(max_step), max(_days_in(min_spacing), 1)
    if longest < shortest:
        raise InputError(
            f"`max_step` ({max_step}) must be at least a day, and at least `min_spacing` ({min_spacing})."
        )
    last = max((int(each.pay.max(initial=0)) for each in flows), default=0)
    if last == 0:
        raise InputError(
            f"No flow is paid after {today}, so there are no dates for a trade grid. Use another Grid."
        )
    is_event = np.zeros(last + 1, dtype=bool)
    for each in flows:
        for days in each.pay, each.start, each.end:
            is_event[np.minimum(days, last)] = True
    protected = {last, *(day for day in _FIRST_DAYS if day < last and shortest > 1)}

    kept = [0]
    for day in sorted(protected.union(is_event.nonzero()[0].tolist())):
        if day in protected or day - kept[-1] >= shortest:
            kept.append(day)
    filled = []
    for early, late in pairwise(kept):
        steps = -((early - late) // longest)
        filled += [early + (late - early) * step // steps for step in range(1, steps + 1)]
    if len(filled) > MOST_DATES:
        raise InputError(
            f"The trade grid has {len(filled):,} dates; the limit is {MOST_DATES:,}. "
            "Raise `min_spacing` or `max_step`."
        )
    return Grid(dates=tuple(today + dt.timedelta(day) for day in filled))


def _days_in(tenor: str) -> int:
    months, days = tenor_length(tenor)
    return 31 * months + days
