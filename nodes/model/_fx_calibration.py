"""The calibration of one FX volatility to at-the-money options, given both rates models.

With B(a, u) = (1 - exp(-a u)) / a, the forward rate for T has a lognormal variance up to T of

    v(T) = int (eta^2 + d^2 + f^2 + 2 rho_dS eta d - 2 rho_fS eta f - 2 rho_df d f) du

where eta is the spot's volatility, and d and f are sigma(u) B(a, T - u) of the reporting and the foreign
currency. Each step of eta solves the quadratic v(T) = implied^2 T. No curve enters.
"""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import xarray as xr

from xvagraph._arrays import Floats
from xvagraph._errors import InputError
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.graph._dims import Dims
from xvagraph.graph._nodes import node
from xvagraph.inputs._models import FXCalibration, HullWhite, LognormalFX
from xvagraph.inputs._quotes import parse_quote, pillar_days
from xvagraph.nodes.model._black import black
from xvagraph.nodes.model._correlation import CorrelationMatrix
from xvagraph.nodes.model._options import decay_integral
from xvagraph.nodes.model._steps import quadrature
from xvagraph.nodes.model._surface import neighbours


@dataclass(frozen=True)
class FXFit:
    """A fitted model, and the implied volatilities of its options in the market and in the model."""

    model: LognormalFX
    warning: str
    options: tuple[str, ...]
    expiries: Floats
    volatilities: Floats
    model_volatilities: Floats


def _options(quotes: Mapping[str, float], today: dt.date, settings: FXCalibration) -> dict[int, str]:
    """Each option's name, by its days to expiry. Errors are worded to follow their subject."""
    quoted = {pillar_days(parse_quote(name).pillar, today): name for name in quotes}
    options = {} if settings.expiries else quoted
    for expiry in settings.expiries:
        days = pillar_days(expiry, today)
        if not 0 < days <= 100 * 366 or days in options:
            raise InputError(
                f"has {expiry} among its `expiries`. List each once, after {today} and within 100 years."
            )
        options[days] = quoted.get(days, str(parse_quote(min(quotes))._replace(pillar=expiry)))
    return dict(sorted(options.items()))


def fx_quotes_read(quotes: dict[str, float], today: dt.date, settings: FXCalibration) -> dict[str, float]:
    """The quotes that a calibration reads. Errors are worded to follow their subject."""
    quoted = {float(pillar_days(parse_quote(name).pillar, today)): name for name in quotes}
    read = {quoted[at] for days in _options(quotes, today, settings) for at, _ in neighbours(quoted, days)}
    return {name: quotes[name] for name in sorted(read)}


@node(stage="model")
def fx_calibration(
    quotes: dict[str, float],
    today: dt.date,
    settings: FXCalibration,
    rates: Mapping[str, HullWhite],
    correlation: CorrelationMatrix,
) -> FXFit:
    """A step of sigma for each option. `rates` has the reporting currency's model, then the foreign one's.

    Where no sigma gives an option's variance, the nearest is taken, and `warning` says so.
    """
    (domestic, home), (foreign, abroad) = rates.items()
    factors = [f"rates/{domestic}", f"rates/{foreign}", f"fx/{foreign}"]
    rho = correlation.sel(factor=factors, other=factors).values
    options = _options(quotes, today, settings)
    days = np.array(list(options))
    quoted = {pillar_days(parse_quote(name).pillar, today): value for name, value in quotes.items()}
    knots = np.array(sorted(quoted))
    within = np.clip(days, knots[0], knots[-1])
    implied = np.sqrt(np.interp(within, knots, [quoted[k] ** 2 * k for k in knots.tolist()]) / within)

    at, weights, day = quadrature(days, [*home.times, *abroad.times])
    step, sigma_home, sigma_abroad = np.searchsorted(days, day), home._sigma_at(at), abroad._sigma_at(at)
    expiries = days / DAYS_A_YEAR
    spans = np.diff(expiries, prepend=0.0)
    sigmas, variances, missed = np.zeros(days.size), np.zeros(days.size), []
    for k, (name, expiry) in enumerate(zip(options.values(), expiries, strict=True)):
        left = np.maximum(expiry - at, 0.0)
        d = sigma_home * decay_integral(home.reversion, left)
        f = sigma_abroad * decay_integral(abroad.reversion, left)
        cross = np.bincount(step, weights * (rho[0, 2] * d - rho[1, 2] * f), days.size)
        known = weights @ (d * d + f * f - 2 * rho[0, 1] * d * f) + sigmas @ (sigmas * spans + 2 * cross)
        target = implied[k] ** 2 * expiry
        root = np.sqrt(max(cross[k] ** 2 + spans[k] * (target - known), 0.0))
        sigmas[k] = np.clip((root - cross[k]) / spans[k], 0.0, 2.0)
        variances[k] = known + sigmas[k] * (sigmas[k] * spans[k] + 2 * cross[k])
        if abs(variances[k] / target - 1) > 1e-9:
            missed.append(f'"{name}"')
    warning = (
        f"No FX volatility gives {', '.join(missed)}, after the shorter options and the rates' own "
        "volatility. The nearest was taken. Check those quotes, or take them out of `expiries`."
    )
    model = LognormalFX(sigma=tuple(sigmas.tolist()), times=tuple(expiries[:-1].tolist()))
    names = tuple(options.values())
    return FXFit(model, warning * bool(missed), names, expiries, implied, np.sqrt(variances / expiries))


@node(stage="model")
def fx_model(fit: FXFit) -> LognormalFX:
    """The fitted model alone, so that nothing downstream depends on how it was found."""
    return fit.model


@node(stage="model")
def fx_calibration_table(fit: FXFit) -> Annotated[xr.Dataset, Dims("option")]:
    """Each option's market and model volatility, and its prices as a share of the discounted forward.

    The attributes `sigma` and `times` are the arguments of the fitted `LognormalFX`.
    """
    ones, root = np.ones(fit.expiries.size), np.sqrt(fit.expiries)
    columns = {
        "expiry": fit.expiries,
        "volatility": fit.volatilities,
        "model_volatility": fit.model_volatilities,
        "market_price": black(ones, ones, fit.volatilities * root),
        "model_price": black(ones, ones, fit.model_volatilities * root),
    }
    return xr.Dataset(
        {name: ("option", values) for name, values in columns.items()},
        coords={"option": np.array(fit.options, dtype=object)},
        attrs={
            "method": "bootstrap",
            "warning": fit.warning,
            "sigma": list(fit.model.sigma or ()),
            "times": list(fit.model.times),
        },
    )
