"""Fitting Hull-White to the prices of at-the-money swaptions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Self

import numpy as np

from xvagraph._arrays import Bools, Floats
from xvagraph._errors import InputError
from xvagraph.inputs._models import HullWhite
from xvagraph.nodes.market._curve import Curve
from xvagraph.nodes.market._swaps import ParSwap, Payments
from xvagraph.nodes.model._black import bachelier, black
from xvagraph.nodes.model._options import decay_integral, loadings, option_prices

_REVERSIONS = (-0.2, 5.0)  # what `HullWhite` accepts
_SIGMAS = (1e-9, 1.0)
_FIRST_REVERSIONS = (-0.05, 0.03, 0.15, 0.6)


@dataclass(frozen=True)
class Basket:
    """At-the-money payer swaptions on a notional of 1. `payments` and their `values` have a row for each."""

    names: tuple[str, ...]
    expiries: Floats
    forwards: Floats
    market_prices: Floats
    payments: Payments
    values: Floats

    @classmethod
    def of(
        cls,
        swaps: dict[str, ParSwap],
        expiries: Floats,
        volatilities: Floats,
        lognormal: Bools,
        discount: Curve,
        projection: Curve,
    ) -> Self:
        floating, annuities = np.array([swap.leg_values(discount, projection) for swap in swaps.values()]).T
        forwards = floating / annuities
        if negative := np.flatnonzero(lognormal & (forwards <= 0)).tolist():
            raise InputError(
                *(
                    f'"{list(swaps)[row]}" has a forward rate of {forwards[row]:.4%}, where a lognormal '
                    "volatility means nothing. Quote a normal volatility, or leave it out of the `basket`."
                    for row in negative
                )
            )
        deviations = volatilities * np.sqrt(expiries)
        # Each formula gives 0 at the money without volatility.
        premiums = black(forwards, forwards, deviations * lognormal)
        premiums += bachelier(forwards, forwards, deviations * ~lognormal)
        payers = [
            swap.floating.plus(-rate, swap.annuity)
            for swap, rate in zip(swaps.values(), forwards, strict=True)
        ]
        payments = _stacked(payers)
        return cls(
            tuple(swaps),
            expiries,
            forwards,
            annuities * premiums,
            payments,
            payments.values(discount, projection),
        )

    def model_prices(self, model: HullWhite, rows: slice = slice(None)) -> Floats:
        arrays = {k: v[rows] for k, v in vars(self.payments).items() if isinstance(v, np.ndarray)}
        payments = replace(self.payments, **arrays)  # type: ignore[arg-type]
        return option_prices(self.values[rows], loadings(model, self.expiries[rows, None], payments))


def _stacked(rows: Sequence[Payments]) -> Payments:
    """One row for each, padded with payments of nothing."""
    table = np.zeros((5, len(rows), max(row.pay.size for row in rows)))
    for number, row in enumerate(rows):
        table[:, number, : row.pay.size] = row.amount, row.pay, row.fixing, row.start, row.end
    amount, pay, fixing, start, end = table
    return Payments(amount, pay, fixing, start, end, rows[0].overnight)


def global_fit(basket: Basket, reversion: float, fit_reversion: bool) -> tuple[HullWhite, list[str]]:
    """The constant sigma, and if asked the reversion, with the least squared price errors; and warnings."""
    from scipy.optimize import least_squares

    market = basket.market_prices / np.linalg.norm(basket.market_prices)

    def model(x: Floats) -> HullWhite:
        return HullWhite(reversion=float(x[1]) if fit_reversion else reversion, sigma=(float(np.exp(x[0])),))

    def scaled_prices(x: Floats) -> Floats:
        return basket.model_prices(model(x)) / np.linalg.norm(basket.market_prices)

    def errors(x: Floats) -> Floats:
        return scaled_prices(x) - market

    def first_guess(a: float) -> tuple[float, Floats]:
        # At the money, prices are nearly proportional to sigma.
        prices = scaled_prices(np.array([np.log(0.005), a]))
        scale = prices @ market / (prices @ prices)
        return float(np.linalg.norm(scale * prices - market)), np.array([np.log(0.005 * scale), a])

    count = 2 if fit_reversion else 1
    low, high = np.array([np.log(_SIGMAS), _REVERSIONS])[:count].T
    guesses = [first_guess(a) for a in (_FIRST_REVERSIONS if fit_reversion else (reversion,))]
    _, guess = min(guesses, key=itemgetter(0))
    # Tight tolerances keep the solver's noise out of sensitivities that refit the model.
    found = least_squares(
        errors,
        np.clip(guess[:count], low, high),
        jac="3-point",
        bounds=(low, high),
        xtol=1e-10,
        ftol=1e-14,
        gtol=1e-14,
    )
    fitted = model(found.x)
    warnings = [] if found.success else ["The global fit did not converge. Check the quotes for outliers."]
    if np.any(np.minimum(found.x - low, high - found.x) < 1e-6):
        warnings.append(
            f"The global fit stopped at a bound, with reversion {fitted.reversion:.4g} and sigma "
            f"{np.exp(found.x[0]):.4g}. Check the quotes, or fix the reversion."
        )
    return fitted, warnings


def bootstrap_fit(basket: Basket, reversion: float) -> HullWhite | str:
    """A step of sigma for each swaption, in order of expiry, that reprices it; or else why there is none.

    A swaption's price depends on sigma only through the state's variance y at its expiry, and
    y_i = y_{i-1} exp(-2 a h) + sigma_i^2 B(2 a, h) over a step of length h.
    """
    sigmas, variance, previous = [], 0.0, 0.0
    for row, (name, expiry) in enumerate(zip(basket.names, basket.expiries.tolist(), strict=True)):
        flat = _implied_sigma(basket, row, reversion)
        if flat is None:
            return f'no sigma up to {_SIGMAS[1]:g} gives the price of "{name}"'
        whole, step = decay_integral(2 * reversion, np.array([expiry, expiry - previous]))
        carried, variance = variance * np.exp(-2 * reversion * (expiry - previous)), flat**2 * whole
        if not 0 <= variance - carried <= _SIGMAS[1] ** 2 * step:
            cause = "a negative variance" if variance < carried else f"a sigma above {_SIGMAS[1]:g}"
            return f'"{name}" needs {cause} after "{basket.names[row - 1]}"'
        sigmas.append(float(np.sqrt((variance - carried) / step)))
        previous = expiry
    return HullWhite(reversion=reversion, sigma=tuple(sigmas), times=tuple(basket.expiries[:-1].tolist()))


def _implied_sigma(basket: Basket, row: int, reversion: float) -> float | None:
    """The constant sigma that reprices one swaption."""
    from scipy.optimize import brentq

    def error(sigma: float) -> float:
        model = HullWhite(reversion=reversion, sigma=(sigma,))
        return float(basket.model_prices(model, slice(row, row + 1))[0] - basket.market_prices[row])

    for highest in (0.03, 0.2, _SIGMAS[1]):
        if error(highest) > 0:
            return float(brentq(error, 0.0, highest, xtol=1e-15))
    return None
