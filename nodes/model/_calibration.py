"""The calibration of one currency's rates model to its swaption quotes."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated, Any, NamedTuple

import numpy as np
import xarray as xr

from xvagraph._arrays import Floats
from xvagraph._errors import InputError
from xvagraph.dates._calendars import calendar
from xvagraph.dates._tenors import DAYS_A_YEAR, day_number, tenor_length
from xvagraph.graph._dims import Dims
from xvagraph.graph._nodes import node
from xvagraph.inputs._conventions import Index
from xvagraph.inputs._models import Calibration, HullWhite, RateModel
from xvagraph.inputs._quotes import parse_quote, pillar_days
from xvagraph.nodes.market._curve import Curve
from xvagraph.nodes.market._swaps import standard_swaps
from xvagraph.nodes.model._correlation import CorrelationMatrix
from xvagraph.nodes.model._factor_fit import factor_fit
from xvagraph.nodes.model._fit import Basket, bootstrap_fit, global_fit
from xvagraph.nodes.model._surface import Surface


@dataclass(frozen=True)
class Fit:
    """A fitted model, the `method` that gave it, and how it prices its basket on a notional of 1."""

    model: RateModel
    method: str
    warning: str
    swaptions: tuple[str, ...]
    expiries: Floats
    forwards: Floats
    volatilities: Floats
    market_prices: Floats
    model_prices: Floats


class _Point(NamedTuple):
    """A swaption of the basket, with its place on the surface and the day number on which it expires."""

    days: int
    months: int
    expiry: dt.date | str
    tenor: str
    exercise: int


def _points(quotes: dict[str, float], today: dt.date, settings: Calibration, index: Index) -> list[_Point]:
    """The basket in order of expiry. Errors are worded to follow their subject."""
    if settings.method == "bootstrap" and not settings.basket:
        raise InputError('needs a `basket` to bootstrap to, such as [["1Y", "9Y"], ["5Y", "5Y"]]. Add one.')
    points, days_open = [], calendar(index.swap_calendar)
    quoted = [quote[3:5] for quote in map(parse_quote, quotes) if quote.kind != "shift"]
    for expiry, tenor in settings.basket or quoted:
        days, months = pillar_days(expiry, today), tenor_length(tenor)[0]
        if days <= 0 or not months:
            raise InputError(
                f"has the swaption {expiry}/{tenor} in its `basket`. "
                f"Give an expiry after {today}, and a tenor in months or years."
            )
        points.append(
            _Point(days, months, expiry, tenor, int(days_open.advance(day_number(today) + days, 0)))
        )
    points.sort(key=lambda point: point[:2])
    for a, b in pairwise(points):
        if a[:2] == b[:2] or (settings.method == "bootstrap" and a.exercise == b.exercise):
            raise InputError(
                f"has the swaptions {a.expiry}/{a.tenor} and {b.expiry}/{b.tenor} in its `basket`, "
                "which expire together. Keep one of them."
            )
    if settings.fit_reversion and len(points) < 2:
        raise InputError("cannot fit the reversion to one swaption. Add more, or turn off `fit_reversion`.")
    return points


def quotes_read(
    quotes: dict[str, float], today: dt.date, settings: Calibration, index: Index
) -> dict[str, float]:
    """The swaption quotes that a calibration reads. Errors are worded to follow their subject."""
    surface = Surface(quotes, today)
    read: set[str] = set()
    for point in _points(quotes, today, settings, index):
        read.update(surface.weights(*point[:2]), surface.shift_weights(*point[:2]))
    return {name: quotes[name] for name in sorted(read)}


def market_basket(
    quotes: dict[str, float],
    today: dt.date,
    settings: Calibration,
    index: Index,
    discount: Curve,
    projection: Curve,
) -> tuple[Basket, Floats]:
    """The at-the-money swaptions on the standard swaps of `index` that `settings` ask for, and their volatilities."""
    points, surface = _points(quotes, today, settings, index), Surface(quotes, today)
    quoted = {}
    for point in points:
        weights = surface.weights(point.days, point.months)
        name = next(iter(weights))
        quote = parse_quote(name)
        exact = (pillar_days(quote.pillar, today), quote.tenor) == (point.days, point.tenor)
        quoted[name if exact else str(quote._replace(pillar=point.expiry, tenor=point.tenor))] = point
    swaps = standard_swaps(
        {name: (point.exercise, point.tenor) for name, point in quoted.items()}, today, index
    )
    expiries = np.array([point.exercise - day_number(today) for point in points]) / DAYS_A_YEAR
    volatilities, lognormal, shifts = np.array([surface.volatility(*point[:2]) for point in points]).T
    return Basket.of(swaps, expiries, volatilities, lognormal > 0, discount, projection, shifts), volatilities


@node(stage="model")
def calibration(
    quotes: dict[str, float],
    today: dt.date,
    model: RateModel,
    index: Index,
    discount: Curve,
    projection: Curve,
    reference: RateModel | None = None,
) -> Fit:
    """Fit `model` to swaptions as its `calibration` says: at the market's prices, or at those of a `reference` model.

    A bootstrap that fails gives way to the global fit on the same basket, and says so in `warning`.
    """
    settings = model.calibration or Calibration()
    basket, volatilities = market_basket(quotes, today, settings, index, discount, projection)
    if reference is not None:
        basket = replace(basket, market_prices=basket.model_prices(reference))
    fitted, method, warnings = _fitted(basket, model, settings)
    prices = basket.market_prices, basket.model_prices(fitted)
    return Fit(
        fitted,
        method,
        " ".join(warnings),
        basket.names,
        basket.expiries,
        basket.forwards,
        volatilities,
        *prices,
    )


def _fitted(basket: Basket, model: RateModel, settings: Calibration) -> tuple[RateModel, str, list[str]]:
    if not isinstance(model, HullWhite):
        fitted, warnings = factor_fit(basket, model)
        return fitted, "global", warnings
    reversion, warnings = model.reversion, []
    if settings.method == "global" or settings.fit_reversion:
        flat, warnings = global_fit(basket, reversion, settings.fit_reversion, settings.volatility)
        if settings.method == "global":
            return flat, "global", warnings
        reversion = flat.reversion
    stepped = bootstrap_fit(basket, reversion, settings.volatility)
    if isinstance(stepped, HullWhite):
        return stepped, "bootstrap", warnings
    flat, more = global_fit(basket, reversion, False, settings.volatility)
    failure = (
        f"The bootstrap failed, since {stepped}. One {settings.volatility} was fitted to the whole basket instead. "
        "Check that quote, take it out of the `basket`, or change the reversion."
    )
    return flat, "global", [failure, *warnings, *more]


@node(stage="model")
def rates_model(fit: Fit) -> RateModel:
    """The fitted model alone, so that nothing downstream depends on how it was found."""
    return fit.model


@node(stage="model")
def calibration_table(fit: Fit) -> Annotated[xr.Dataset, Dims("swaption")]:
    """Each swaption's market and model price, on a notional of 1.

    Of the attributes, `method` is the one that was used, and `warning` is empty unless the fit went wrong. The
    others are the arguments of the fitted model.
    """
    columns = {
        "expiry": fit.expiries,
        "forward": fit.forwards,
        "volatility": fit.volatilities,
        "market_price": fit.market_prices,
        "model_price": fit.model_prices,
    }
    return xr.Dataset(
        {name: ("swaption", values) for name, values in columns.items()},
        coords={"swaption": np.array(fit.swaptions, dtype=object)},
        attrs={"method": fit.method, "warning": fit.warning, **arguments_of(fit.model)},
    )


def arguments_of(model: RateModel) -> dict[str, Any]:
    given = {name: value for name, value in model._content().items() if value is not None}
    return {name: list(value) if isinstance(value, tuple) else value for name, value in given.items()}


@node(stage="model")
def model_warnings(calibrations: Mapping[str, xr.Dataset], correlation: CorrelationMatrix) -> list[str]:
    """Where the model that is simulated is not the one that was asked for."""
    fits = {name: fit.attrs["warning"] for name, fit in calibrations.items()}
    warnings = [f"Calibration of {name}: {warning}" for name, warning in fits.items() if warning]
    if repair := correlation.attrs["largest_repair"]:
        warnings.append(f"The correlation matrix was repaired, by at most {repair:.3g}.")
    return warnings
