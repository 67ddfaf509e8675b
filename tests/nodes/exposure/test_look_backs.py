"""The interpolations are linear, so a Brownian motion's covariance gives their variances exactly."""

import numpy as np
import pytest

from xvagraph.nodes.exposure._look_backs import interpolated

METHODS = ["bridge", "linear", "square_root"]
GRIDS = [[0, 91, 182], [0, 30, 60, 151], [0, 365, 372, 737], [0, 14, 28, 119, 210]]


def variances(days, wanted, method):
    """Of the interpolated value, and of the move from it to the last date, for unit variance a day."""
    days, covariance = np.array(days), np.minimum.outer(days, days)
    (weights,) = interpolated(np.eye(len(days)), days, np.array([wanted]), method)
    move = np.eye(len(days))[-1] - weights
    return weights @ covariance @ weights, move @ covariance @ move


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("days", GRIDS, ids=str)
def test_the_values_on_the_grid_are_met(days, method):
    values, days = np.random.default_rng(1).standard_normal((len(days), 3)), np.array(days)
    assert (interpolated(values, days, days, method) == values).all()
    just_after = interpolated(values, days * 10**12, days[:-1] * 10**12 + 1, method)
    assert just_after == pytest.approx(values[:-1], abs=1e-6)


@pytest.mark.parametrize("lag", [1, 14, 60])
@pytest.mark.parametrize("days", GRIDS, ids=str)
def test_the_variances_of_a_brownian_motion(days, lag):
    wanted = days[-1] - lag
    assert variances(days, wanted, "bridge") == pytest.approx((wanted, lag))
    level, move = variances(days, wanted, "square_root")
    assert move == pytest.approx(lag)
    assert level < wanted
    assert variances(days, wanted, "linear")[1] == pytest.approx(lag**2 / (days[-1] - days[-2]))


def test_the_square_root_understates_the_level_as_published():
    level, _ = variances([0, 36500, 45625], 45625 - 1400, "square_root")
    assert (level / 36500, (45625 - 1400) / 36500) == pytest.approx((1.09, 1.21), abs=0.005)


def test_the_first_period_takes_the_square_root():
    assert variances([0, 91], 77, "bridge") == variances([0, 91], 77, "square_root")
