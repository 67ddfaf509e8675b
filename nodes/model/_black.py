"""Swaption prices from market volatilities. Arguments broadcast."""

import numpy as np
from scipy.special import ndtr

from xvagraph._arrays import Floats


def black(forward: Floats, strike: Floats, deviation: Floats) -> Floats:
    """E[(F - K)+] for a lognormal F whose log has the standard `deviation` v = volatility * sqrt(expiry).

    It is F N(d) - K N(d - v), with d = ln(F / K) / v + v / 2. Times the annuity, it is a payer swaption.
    Swapping `forward` and `strike` gives the receiver. Both must be positive, unless v is 0.
    """
    live = deviation > 0
    v = np.where(live, deviation, 1.0)
    d = np.log(np.where(live, forward, 1.0) / np.where(live, strike, 1.0)) / v + v / 2
    return np.where(live, forward * ndtr(d) - strike * ndtr(d - v), np.maximum(forward - strike, 0.0))


def bachelier(forward: Floats, strike: Floats, deviation: Floats) -> Floats:
    """E[(F - K)+] for a normal F with the standard `deviation` v: (F - K) N(d) + v n(d), d = (F - K) / v.

    Swapping `forward` and `strike` gives the receiver.
    """
    live = deviation > 0
    gain = forward - strike
    d = gain / np.where(live, deviation, 1.0)
    return np.where(
        live, gain * ndtr(d) + deviation * np.exp(-d * d / 2) / np.sqrt(2 * np.pi), np.maximum(gain, 0.0)
    )
