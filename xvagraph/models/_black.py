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
    if np.all(live):  # the usual case, without the cost of choosing
        d = np.log(forward / strike) / deviation + deviation / 2
        price: Floats = forward * ndtr(d) - strike * ndtr(d - deviation)
        return price
    safe = (np.where(live, each, 1.0) for each in (forward, strike, deviation))
    return np.where(live, black(*safe), np.maximum(forward - strike, 0.0))
