"""Fitting G2++ and the humped HJM model to the prices of at-the-money swaptions.

Exact prices are too slow to search with. The search uses the normal approximation of each swap, and rescales it
to the exact price at the best point so far, until the scales stand still.
"""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from xvagraph._arrays import Floats
from xvagraph._errors import InputError
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.inputs._models import RateModel
from xvagraph.inputs._rate_models import G2, HJM
from xvagraph.nodes.model._fit import Basket
from xvagraph.nodes.model._gaussian import bond_loadings, state_covariance


class _Parameter(NamedTuple):
    """Its bounds, its `unit` for the solver, and where searches start."""

    low: float
    high: float
    unit: float
    starts: list[Any]


_PARAMETERS: dict[type[RateModel], dict[str, _Parameter]] = {
    G2: {
        "reversion": _Parameter(-0.2, 5.0, 0.1, [(0.3, 0.03), (1.5, 0.1)]),
        "sigma": _Parameter(1e-6, 0.25, 0.01, [(0.01, 0.01)]),
        "rho": _Parameter(-1.0, 1.0, 1.0, [-0.7, 0.3]),
    },
    HJM: {
        "reversion": _Parameter(-0.2, 5.0, 0.1, [0.03, 0.4]),
        "sigma": _Parameter(0.0, 0.25, 0.01, [(0.007,)]),
        "hump": _Parameter(-0.25, 0.25, 0.002, [0.0, 0.005]),
    },
}
_SCOUTING_STEPS = 40
_MOST_STEPS = 200
_MOST_RESCALINGS = 8


def factor_fit(basket: Basket, model: RateModel) -> tuple[RateModel, list[str]]:
    """The parameters that `model` leaves out, with the least squared price errors; and warnings."""
    from scipy.optimize import least_squares

    free = {name: each for name, each in _PARAMETERS[type(model)].items() if getattr(model, name) is None}
    sizes = [np.size(each.starts[0]) for each in free.values()]
    low, high, units = np.repeat([each[:3] for each in free.values()], sizes, axis=0).T
    if len(basket.names) < len(units):
        raise InputError(
            f"A {type(model).__name__} model cannot fit {len(units)} parameters to {len(basket.names)} swaptions. "
            "Add more to its `basket`, or give some of the parameters."
        )
    market, rough = basket.market_prices, _normal_prices(basket)

    def candidate(x: Floats) -> RateModel:
        parts = zip(free.items(), np.split(x, np.cumsum(sizes)), strict=False)
        values = {
            name: part.tolist() if np.ndim(each.starts[0]) else part.item() for (name, each), part in parts
        }
        return model.replace(calibration=None, **values)

    def search(x: Floats, scales: Floats, steps: int) -> Any:
        def errors(x: Floats) -> Floats:
            return (scales * rough(candidate(x)) - market) / np.linalg.norm(market)

        # Tight tolerances keep the solver's noise out of sensitivities that refit the model.
        limits: dict[str, Any] = {"xtol": 1e-10, "ftol": 1e-13, "gtol": 1e-14, "max_nfev": steps}
        return least_squares(errors, x, bounds=(low, high), x_scale=units, **limits)

    scales = np.ones(len(market))
    starts = product(*(each.starts for each in free.values()))
    found = min((search(np.hstack(x), scales, _SCOUTING_STEPS) for x in starts), key=lambda each: each.cost)
    for _ in range(_MOST_RESCALINGS):
        before, scales = scales, basket.model_prices(candidate(found.x)) / rough(candidate(found.x))
        found = search(found.x, scales, _MOST_STEPS)
        if not found.success or np.abs(scales - before).max() < 1e-8:
            break
    fitted, warnings = candidate(found.x), []
    if isinstance(fitted, G2) and {"reversion", "sigma"} <= free.keys():
        # The factors can change places. With the faster one first, two fits can be compared.
        reversion, sigma = zip(
            *sorted(zip(fitted.reversion or (), fitted.sigma or (), strict=True))[::-1], strict=True
        )
        fitted = fitted.replace(reversion=reversion, sigma=sigma)
    if not found.success:
        warnings.append(
            "The fit did not settle: other parameters price the basket as well. Give some of them."
        )
    at_bound = np.minimum(found.x - low, high - found.x) < 1e-4 * units
    if names := dict.fromkeys(np.repeat(list(free), sizes)[at_bound]):
        warnings.append(
            f"The fit stopped at a bound of {' and '.join(names)}. Check the quotes, or give that."
        )
    return fitted, warnings


def _normal_prices(basket: Basket) -> Callable[[RateModel], Floats]:
    """Each swap's deviation at expiry to first order, over sqrt(2 pi)."""
    payments, values = basket.payments, basket.values
    spans = np.maximum(np.array([payments.pay, payments.start, payments.end]) - basket.expiries[:, None], 0.0)
    days, places = np.unique(np.rint(spans * DAYS_A_YEAR), return_inverse=True)
    weights = np.zeros((len(values), len(days)))
    np.add.at(weights, (np.arange(len(values))[:, None], places), np.array([values, values, -values]))

    def prices(model: RateModel) -> Floats:
        slopes = weights @ bond_loadings(model._drift(), days / DAYS_A_YEAR)
        variances = np.einsum("ri,rik,rk->r", slopes, state_covariance(model, basket.expiries), slopes)
        found: Floats = np.sqrt(np.maximum(variances, 1e-30) / (2 * np.pi))
        return found

    return prices
