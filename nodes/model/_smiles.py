"""The option quotes of one equity or currency, as a calibration reads them."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from xvagraph._arrays import Floats, Ints
from xvagraph._errors import InputError
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.graph._nodes import node
from xvagraph.inputs._models import OptionCalibration
from xvagraph.inputs._quotes import parse_quote, pillar_days
from xvagraph.nodes.market._forward_curve import ForwardCurve
from xvagraph.nodes.model._surface import neighbours


@dataclass(frozen=True)
class Smiles:
    """Options in order of `days` to expiry, then of `moneyness`, the strike over the forward."""

    options: tuple[str, ...]
    days: Ints
    moneyness: Floats
    volatilities: Floats


def _by_expiry(quotes: Mapping[str, float], today: dt.date) -> dict[float, list[str]]:
    found: dict[float, list[str]] = defaultdict(list)
    for name in quotes:
        found[pillar_days(parse_quote(name).pillar, today)].append(name)
    return found


def _listed(settings: OptionCalibration, today: dt.date) -> dict[int, dt.date | str]:
    found = {}
    for expiry in settings.expiries:
        days = pillar_days(expiry, today)
        if not 0 < days <= 100 * 366 or days in found:
            raise InputError(
                f"has {expiry} among its `expiries`. List each once, after {today} and within 100 years."
            )
        found[days] = expiry
    return found


def at_the_money_quotes(
    quotes: Mapping[str, float], today: dt.date, settings: OptionCalibration
) -> dict[str, float]:
    """The quotes that `at_the_money` reads. Errors are worded to follow their subject."""
    quoted, read = _by_expiry(quotes, today), []
    for at in {at for days in _listed(settings, today) for at, _ in neighbours(quoted, days)} or quoted:
        read += [name for name in quoted[at] if not parse_quote(name).strike] or quoted[at]
    return {name: quotes[name] for name in sorted(read)}


def smile_quotes(
    quotes: Mapping[str, float], today: dt.date, settings: OptionCalibration
) -> dict[str, float]:
    """All quotes of the listed expiries. Errors are worded to follow their subject."""
    quoted, listed = _by_expiry(quotes, today), _listed(settings, today)
    if missing := [expiry for days, expiry in listed.items() if days not in quoted]:
        raise InputError(f"has {missing[0]} among its `expiries`, for which no option is quoted. Remove it.")
    return {name: quotes[name] for name in sorted(name for days in listed or quoted for name in quoted[days])}


@node(stage="model")
def smiles(quotes: Mapping[str, float], today: dt.date, owner: str, forward: ForwardCurve | None) -> Smiles:
    """Only quotes with a strike need the `forward`. Those of a pair other than `owner` are of its inverse."""
    rows = []
    for name, volatility in quotes.items():
        quote, moneyness = parse_quote(name), 1.0
        days = pillar_days(quote.pillar, today)
        if quote.strike and forward is not None:
            strike = float(quote.strike) ** (1 if quote.owner == owner else -1)
            moneyness = strike / float(forward.forward(np.array(days / DAYS_A_YEAR)))
            if not 0.01 <= moneyness <= 100:
                raise InputError(
                    f'The strike of "{name}" is {moneyness:.3g} times the forward. '
                    "Give strikes as prices, in the units of the spot."
                )
        rows.append((days, moneyness, volatility, name))
    *columns, names = zip(*sorted(rows), strict=True)
    return Smiles(names, *map(np.array, columns))


@node(stage="model")
def at_the_money(given: Smiles, today: dt.date, settings: OptionCalibration) -> Smiles:
    """One option for each expiry. Volatility is linear in the log of the strike, and variance in time."""
    knots, quoted, names = np.unique(given.days), [], {}
    for day in knots.tolist():
        own = np.flatnonzero(given.days == day)
        quoted.append(np.interp(0.0, np.log(given.moneyness[own]), given.volatilities[own]))
        quote = parse_quote(given.options[own[0]])
        names[day] = str(quote._replace(strike="")) if quote.strike else given.options[own[0]]
    if listed := _listed(settings, today):
        quote = parse_quote(given.options[0])._replace(strike="")
        names = {day: names.get(day, str(quote._replace(pillar=listed[day]))) for day in sorted(listed)}
    days = np.array(list(names))
    within = np.clip(days, knots[0], knots[-1])
    implied = np.sqrt(np.interp(within, knots, np.square(quoted) * knots) / within)
    return Smiles(tuple(names.values()), days, np.ones(days.size), implied)
