"""A curve from its quotes: discount factors, zero rates and par instruments, in any mix."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from xvagraph._errors import InputError
from xvagraph.dates._tenors import DAYS_A_YEAR, day_number
from xvagraph.graph._nodes import node
from xvagraph.inputs._conventions import Index
from xvagraph.inputs._curves import Interpolation
from xvagraph.inputs._quotes import parse_quote, pillar_days
from xvagraph.nodes.market._curve import Curve
from xvagraph.nodes.market._swaps import ParSwap, standard_swaps


class Instrument(Protocol):
    """What a quote prices. It reads the curve being built up to `maturity`, where it sets a pillar."""

    @property
    def maturity(self) -> float: ...

    def mispricing(self, curve: Curve, quote: float) -> float:
        """Zero when `curve` gives the quote, and rising with the zero rate at `maturity`."""


@dataclass(frozen=True)
class QuotedSwap:
    """A par swap on the curve being built, discounted on `discount` or else on that curve too."""

    swap: ParSwap
    discount: Curve | None = None

    @property
    def maturity(self) -> float:
        return self.swap.maturity

    def mispricing(self, curve: Curve, quote: float) -> float:
        floating, annuity = self.swap.leg_values(self.discount or curve, curve)
        return floating - quote * annuity


@dataclass(frozen=True)
class Pillar:
    """A point of a curve: the quote of an `instrument`, or without one, ln P(`time`) itself."""

    name: str
    time: float
    quote: float
    instrument: Instrument | None = None


@node(stage="market")
def curve(
    quotes: dict[str, float],
    today: dt.date,
    interpolation: Interpolation = "log_linear",
    index: Index | None = None,
    discount: Curve | None = None,
) -> Curve:
    """The curve that reprices all its `quotes`.

    Swap quotes are on `index`. They are discounted on `discount`, or else on the curve itself.
    """
    pillars, swap_terms = [], {}
    for name, value in quotes.items():
        quote = parse_quote(name)
        time = pillar_days(quote.pillar, today) / DAYS_A_YEAR
        if quote.kind == "swap":
            swap_terms[name] = day_number(today), quote.pillar
        elif time > 0:  # today's discount factor may be listed, and is 1
            pillars.append(Pillar(name, time, math.log(value) if quote.kind == "discount" else -value * time))
    if swap_terms:
        if index is None:
            raise InputError(f'quote "{min(swap_terms)}" is a swap rate, so its curve needs an `index`.')
        for name, swap in standard_swaps(swap_terms, today, index).items():
            pillars.append(Pillar(name, swap.maturity, quotes[name], QuotedSwap(swap, discount)))
    if not pillars:
        raise InputError(
            f'the curve of "{min(quotes, default="")}" has no point after today. Add its quotes.'
        )
    return bootstrap_curve(pillars, interpolation)


def bootstrap_curve(pillars: Sequence[Pillar], interpolation: Interpolation) -> Curve:
    """Solve for one pillar after another. One pass is exact, since no interpolation looks further ahead."""
    pillars = sorted(pillars, key=lambda pillar: (pillar.time, pillar.name))
    if clashes := [(a.name, b.name) for a, b in pairwise(pillars) if a.time == b.time]:
        raise InputError(
            *(f'quotes "{a}" and "{b}" end on the same day. Keep one of them.' for a, b in clashes)
        )
    times, logs = np.array([pillar.time for pillar in pillars]), np.zeros(len(pillars))
    for count, pillar in enumerate(pillars, start=1):
        if pillar.instrument is None:
            logs[count - 1] = pillar.quote
        else:
            _solve_last(Curve(times[:count], logs[:count], interpolation), pillar, pillar.instrument)
    return Curve(times, logs, interpolation)


def _solve_last(draft: Curve, pillar: Pillar, instrument: Instrument) -> None:
    """Set the last of the draft's discount factors so that the instrument is at par."""
    from scipy.optimize import brentq

    def mispricing(zero_rate: float) -> float:
        draft.log_discounts[-1] = -zero_rate * pillar.time
        return instrument.mispricing(draft, pillar.quote)

    for width in (0.005, 0.05, 0.5):
        low, high = pillar.quote - width, pillar.quote + width
        if mispricing(low) <= 0 <= mispricing(high):
            mispricing(brentq(mispricing, low, high, xtol=1e-17))
            return
    raise InputError(
        f'quote "{pillar.name}" is {pillar.quote:g}, which no positive discount factor gives after the '
        "shorter quotes of its curve. Check it and those before it for a wrong digit or unit."
    )
