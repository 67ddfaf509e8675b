"""Black's formula. Arguments broadcast."""

import numpy as np

from xvagraph._arrays import Floats


def black(forward: Floats, strike: Floats, deviation: Floats) -> Floats:
    """E[(F - K)+] for a lognormal F whose log has the standard `deviation` v = volatility * sqrt(expiry).

    It is F N(d) - K N(d - v), with d = ln(F / K) / v + v / 2. Times the annuity, it is a payer swaption.
    Swapping `forward` and `strike` gives the put. Both must be positive, unless v is 0.
    """
    from scipy.special import ndtr

    live = deviation > 0
    v = np.where(live, deviation, 1.0)
    d = np.log(np.where(live, forward, 1.0) / np.where(live, strike, 1.0)) / v + v / 2
    return np.where(live, forward * ndtr(d) - strike * ndtr(d - v), np.maximum(forward - strike, 0.0))
