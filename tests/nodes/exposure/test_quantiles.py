import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from xvagraph.nodes.exposure._quantiles import largest


@given(
    st.sampled_from([100, 128, 1024]),
    st.integers(1, 100),
    st.floats(-4, 4),
    st.sampled_from([0, 1, 12]),
    st.integers(0, 2**32),
)
def test_the_largest_values_are_those_of_a_full_sort_even_with_ties(paths, count, mean, digits, seed):
    values = np.maximum(np.random.default_rng(seed).normal(mean, 1, (5, paths)).round(digits), 0)
    np.testing.assert_array_equal(largest(values, count), np.sort(values, axis=1)[:, -count:])
