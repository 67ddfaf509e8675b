import numpy as np
import pytest

from xvagraph.nodes.adjustments._default_weights import default_terms, default_weights

SURVIVAL = np.array([1.0, 0.9, 0.7])


@pytest.mark.parametrize(
    ("default_time", "weights", "terms"),
    [
        ("start", [0.1, 0.2, 0], [0, 1, 4]),
        ("end", [0, 0.1, 0.2], [0, 2, 8]),
        ("average", [0.05, 0.15, 0.1], [0, 1.5, 6]),
    ],
)
def test_each_default_meets_the_exposure_at_its_time(default_time, weights, terms):
    assert default_weights(SURVIVAL, default_time) == pytest.approx(weights)
    assert default_terms(SURVIVAL, default_time, np.array([10.0, 20.0, 40.0])) == pytest.approx(terms)


def test_first_defaults_add_up_and_split_by_hazard_rate():
    times = np.linspace(0, 10, 121)
    one, other = np.exp(-0.03 * times), np.exp(-0.01 * times)
    first, second = default_weights(one, "end", other).sum(), default_weights(other, "end", one).sum()
    assert first + second == pytest.approx(1 - np.exp(-0.4), abs=1e-14)
    assert first == pytest.approx(0.75 * (1 - np.exp(-0.4)), rel=1e-6)
