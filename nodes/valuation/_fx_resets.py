"""The notionals of resetting legs: from past FX fixings, or from a fixing that is yet to be set."""

from typing import NamedTuple

import numpy as np

from xvagraph._arrays import Floats, Ints
from xvagraph.dates._calendars import calendar
from xvagraph.inputs._fixings import fx_history
from xvagraph.nodes.valuation._resets import Context


class FxTerms(NamedTuple):
    """The price of `constant` in `currency` is fixed so many business `days` before a period starts."""

    constant: str
    currency: str
    source: str | None
    calendar: str
    days: int


def fx_resets(context: Context, terms: FxTerms, trade: Ints, start: Ints) -> tuple[Floats, Ints, Ints]:
    """For each period: its fixing if that is set and else NaN, the fixing's day, and its value date."""
    holidays = calendar(terms.calendar)
    fixing = holidays.advance(start, -terms.days) if terms.days else holidays.adjust(start, "preceding")
    pair = terms.constant, terms.currency
    direct, inverse = (fx_history(*each, terms.source) for each in (pair, pair[::-1]))
    rates = np.full(len(start), np.nan)
    due = np.flatnonzero(fixing <= context.today)
    rates[due] = context.fixed_on(direct, fixing[due])
    rates[due] = np.where(np.isnan(rates[due]), 1 / context.fixed_on(inverse, fixing[due]), rates[due])
    missing = np.flatnonzero(np.isnan(rates) & (fixing < context.today))
    for day in np.unique(fixing[missing]):
        name = f"{direct} (or {inverse})"
        context.refuse_missing(name, np.array([day]), trade[missing[fixing[missing] == day]])
    return rates, fixing, holidays.advance(fixing, terms.days)
