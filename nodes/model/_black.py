"""Swaption prices from market volatilities. Arguments broadcast."""

import numpy as np
from scipy.special import ndtr

from xvagraph._arrays import Floats
from xvagraph.models._black import black as black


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
