"""What a curve's quotes say: some give a pillar outright, and the others a par condition."""

import datetime as dt
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from xvagraph._arrays import Floats, Ints
from xvagraph._errors import InputError
from xvagraph.dates._day_counts import year_fraction
from xvagraph.dates._tenors import DAYS_A_YEAR, day_number
from xvagraph.inputs._quotes import POINT_KINDS, parse_quote, pillar_days
from xvagraph.inputs._spots import prices_in
from xvagraph.nodes.market._equations import Equations, Ledger
from xvagraph.nodes.market._instruments import add_instruments, rolled_end, spot_day
from xvagraph.nodes.market._recipe import Recipe, Terms

BP = 1e-4
MOST_INSTRUMENTS = 1000  # of one curve, whose equations are solved as a dense matrix

_PERIODS_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}


@dataclass(frozen=True)
class Pillars:
    """A curve's pillars in order of time, each with the quote that sets it.

    `levels` holds ln P where a quote gives it, and the rate x of the instrument elsewhere. `moves` has the
    change of a level for a unit shift of each quote that it reads. Instrument k sets pillar `solved[k]`.
    """

    names: list[str]
    times: Floats
    levels: Floats
    moves: list[dict[str, float]]
    solved: Ints
    equations: Equations | None


def pillars_of(quotes: dict[str, float], today: dt.date, recipe: Recipe) -> Pillars:
    ledger, count = Ledger(day_number(today)), 0
    names: list[str] = []
    levels: list[tuple[float, dict[str, float]]] = []
    across: list[bool] = []
    instruments = [each for each in recipe.segments if each.kind not in POINT_KINDS]
    if sum(len(each.quotes) for each in instruments) > MOST_INSTRUMENTS:
        raise InputError(
            f'curve "{recipe.name}" has more than the limit of {MOST_INSTRUMENTS:,} instruments. Remove some.'
        )
    for terms in instruments:
        add_instruments(ledger, terms, np.arange(count, count + len(terms.quotes)))
        count += len(terms.quotes)
        names += terms.quotes
        levels += [_rate(name, quotes, terms) for name in terms.quotes]
        across += [terms.kind == "xccy"] * len(terms.quotes)
    equations, times = None, []
    if count:
        equations = ledger.equations(np.array([rate for rate, _ in levels]))
        if recipe.name not in equations.reads or not (own := equations.last_times([recipe.name])).all():
            raise InputError(
                f'curve "{recipe.name}" has quotes that do not read it. In its `segments`, let it project '
                "one leg of each swap."
            )
        times = np.where(across, own, equations.last_times(equations.reads)).tolist()
    for terms in recipe.segments:
        for name in terms.quotes if terms.kind in POINT_KINDS else ():
            time, log_discount, move = _point(name, quotes[name], today, terms)
            if time > 0:  # today's discount factor may be listed, and is 1
                names.append(name)
                times.append(time)
                levels.append((log_discount, {name: move}))
    if not names:
        raise InputError(
            f'the curve of "{min(quotes, default="")}" has no point after today. Add its quotes.'
        )
    order = sorted(range(len(names)), key=lambda k: (times[k], names[k]))
    if clashes := [(names[a], names[b]) for a, b in pairwise(order) if times[a] == times[b]]:
        labels = [map(recipe._label, clash) for clash in clashes]
        raise InputError(*(f"quotes {a} and {b} end on the same day. Keep one of them." for a, b in labels))
    return Pillars(
        [names[k] for k in order],
        np.array(times)[order],
        np.array([levels[k][0] for k in order]),
        [levels[k][1] for k in order],
        np.argsort(order)[:count],
        equations,
    )


def _point(name: str, value: float, today: dt.date, terms: Terms) -> tuple[float, float, float]:
    """The time of a quoted point, ln P there, and the change of that for a basis point."""
    pillar, start = parse_quote(name).pillar, day_number(today)
    days = unrolled = pillar_days(pillar, today)
    if terms.calendar != "NONE" or terms.spot_lag or terms.end_of_month:
        days = rolled_end(spot_day(start, terms), pillar, terms) - start
    time = days / DAYS_A_YEAR
    if terms.kind == "discount":
        return time, math.log(value), -BP * unrolled / DAYS_A_YEAR
    years = float(year_fraction(start, start + days, terms.day_count))
    if terms.compounding == "continuous" or not years:
        return time, -value * years, -BP * years
    period = 1 / _PERIODS_A_YEAR[terms.compounding] if terms.compounding != "simple" else years
    if value * period <= -1:
        raise InputError(f'quote "{name}" is {value:g}, which gives no positive discount factor. Correct it.')
    return time, -years / period * math.log1p(value * period), -BP * years / (1 + value * period)


def _rate(name: str, quotes: dict[str, float], terms: Terms) -> tuple[float, dict[str, float]]:
    """The x of an instrument, and its change for a basis point of each quote, or 1% of a spot."""
    value = quotes[name]
    if terms.kind == "future":
        wanted = parse_quote(name)._replace(kind="convexity")
        adjustments = [each for each in quotes if parse_quote(each) == wanted]
        rate = 1 - value / 100 - sum(quotes[each] for each in adjustments)
        return rate, {name: BP, **dict.fromkeys(adjustments, -BP)}
    if terms.kind != "fx_forward":
        return value, {name: BP}
    spots = {each: price for each, price in quotes.items() if parse_quote(each).family == "fx"}
    spot, route = prices_in(terms.pair[3:], spots)[terms.pair[:3]]
    premium, moves = value * terms.point / spot, {name: terms.point / spot}
    held = terms.pair[3:]
    for each in route:  # from the pair's second currency towards its first
        pair = parse_quote(each).owner
        power, held = (1, pair[:3]) if pair[3:] == held else (-1, pair[3:])
        moves[each] = -0.01 * power * premium
    return premium, moves
