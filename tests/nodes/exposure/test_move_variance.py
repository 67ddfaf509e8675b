import numpy as np
import pytest

from xvagraph.nodes.exposure._move_variance import fitted_variance, move_sums

ESTIMATORS = ["regression", "kernel"]


def sample(paths=3000):
    """Today, a Gaussian date far from zero, a lognormal date, and a date after maturity."""
    first, second = np.random.default_rng(1).standard_normal((2, 4, paths))
    values = np.array([5e6 + 1e-9 * first[0], 1e9 + 1e5 * first[1], np.exp(0.4 * first[2]), 0 * first[3]])
    return values, second * np.array([2 + 0 * first[0], 3 + np.tanh(first[1]), values[2], values[3]])


def fit(values, moves, estimator, block=10**9):
    cuts = [slice(start, start + block) for start in range(0, values.shape[1], block)]
    return fitted_variance([move_sums(values[:, cut], moves[:, cut], estimator) for cut in cuts])


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("block", [1024, 2999, 7])
def test_the_cut_into_blocks_changes_only_rounding(estimator, block):
    values, moves = sample()
    whole = fit(values, moves, estimator).at(values)
    np.testing.assert_allclose(fit(values, moves, estimator, block).at(values), whole, rtol=1e-7)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_certain_value_gets_the_mean_square(estimator):
    values, moves = sample()
    found = fit(values, moves, estimator, 1024).at(values)
    np.testing.assert_allclose(found[0], (moves[0] ** 2).mean(), rtol=1e-12)
    assert not found[3].any()


@pytest.mark.parametrize("date", [1, 2])
def test_the_regression_is_numpys_quadratic_fit(date):
    values, moves = sample()
    expected = np.polynomial.Polynomial.fit(values[date], moves[date] ** 2, 2)(values[date])
    np.testing.assert_allclose(fit(values, moves, "regression", 1024).unfloored(values)[date], expected, 1e-8)


@pytest.mark.parametrize("date", [1, 2])
def test_the_kernel_is_the_sum_over_all_pairs_of_paths(date):
    values, moves = sample(1500)
    x = values[date]
    weights = np.exp(-0.5 * ((x[:, None] - x) / (1.06 * x.std() * 1500**-0.2)) ** 2)
    expected = weights @ moves[date] ** 2 / weights.sum(axis=1)
    # The mesh costs far less than the estimator's own noise, which is 10% on these paths.
    assert np.abs(fit(values, moves, "kernel", 1024).at(values)[date] / expected - 1).mean() < 0.005


def test_a_value_with_two_outcomes_gets_the_mean_square_of_each():
    values = np.array([[0.0, 0.0, 0.0, 1e6, 1e6]])
    found = fit(values, np.array([[1.0, 1.0, 1.0, 2.0, 4.0]]), "regression").at(values)
    np.testing.assert_allclose(found, [[1, 1, 1, 10, 10]], rtol=1e-9)
