"""The calibration of a lognormal volatility to at-the-money options, given the rates models."""

import numpy as np

from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.graph._nodes import node
from xvagraph.models._lognormal import Lognormal
from xvagraph.nodes.model._asset_fit import AssetFit
from xvagraph.nodes.model._correlation import CorrelationMatrix
from xvagraph.nodes.model._forward_variance import Drivers, among, points, volatilities
from xvagraph.nodes.model._smiles import Smiles


@node(stage="model")
def lognormal_calibration(
    quoted: Smiles, factor: str, currency: str | None, rates: Drivers, correlation: CorrelationMatrix
) -> AssetFit:
    """Each step of sigma solves a quadratic, so that the variance of the forward is implied^2 T.

    Where no sigma gives an option's variance, the nearest is taken, and `warning` says so.
    """
    days = quoted.days
    at, weights, day = points(rates, days)
    step, expiries = np.searchsorted(days, day), days / DAYS_A_YEAR
    spans = np.diff(expiries, prepend=0.0)
    sigmas, variances, missed = np.zeros(days.size), np.zeros(days.size), []
    for k, (name, expiry) in enumerate(zip(quoted.options, expiries, strict=True)):
        bonds = volatilities(rates, at, expiry)
        rho = among(correlation, [factor, *rates], 1 + len(bonds))
        cross = np.bincount(step, weights * (rho[0, 1:] @ bonds), days.size)
        known = weights @ (rho[1:, 1:] @ bonds * bonds).sum(axis=0) + sigmas @ (sigmas * spans + 2 * cross)
        target = quoted.volatilities[k] ** 2 * expiry
        root = np.sqrt(max(cross[k] ** 2 + spans[k] * (target - known), 0.0))
        sigmas[k] = np.clip((root - cross[k]) / spans[k], 0.0, 2.0)
        variances[k] = known + sigmas[k] * (sigmas[k] * spans[k] + 2 * cross[k])
        if abs(variances[k] / target - 1) > 1e-9:
            missed.append(f'"{name}"')
    warning = (
        f"No volatility of the spot gives {', '.join(missed)}, after the shorter options and the rates' own "
        "volatility. The nearest was taken. Check those quotes, or take them out of `expiries`."
    )
    model = Lognormal(sigma=tuple(sigmas.tolist()), times=tuple(expiries[:-1].tolist()), currency=currency)
    return AssetFit(model, "bootstrap", warning * bool(missed), quoted, np.sqrt(variances / expiries))
