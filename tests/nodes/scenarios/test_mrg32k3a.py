"""The states after 2^76 and 2^127 draws are the second substream and stream of L'Ecuyer's RngStreams."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from xvagraph.inputs._simulation import MOST_PATHS
from xvagraph.nodes.scenarios._mrg32k3a import state_at, stream_position, uniforms

M1, M2 = 4294967087, 4294944443


def one_at_a_time(count):
    first, second = [12345] * 3, [12345] * 3
    for _ in range(count):
        first = [*first[1:], (1403580 * first[1] - 810728 * first[0]) % M1]
        second = [*second[1:], (527612 * second[2] - 1370589 * second[0]) % M2]
        yield ((first[2] - second[2]) % M1 or M1) / (M1 + 1)


SEQUENCE = np.array(list(one_at_a_time(40_000)))


def test_the_first_draws_are_the_known_ones():
    known = [0.12701112204657714, 0.3185275653967945, 0.3091860155832701, 0.8258468629271135]
    assert uniforms(0, 4) == pytest.approx(known, rel=1e-15)


@pytest.mark.parametrize(
    ("position", "state"),
    [
        (2**76, [870504860, 2641697727, 884013853, 339352413, 2374306706, 3651603887]),
        (stream_position(1, 0, 0), [3692455944, 1366884236, 2968912127, 335948734, 4161675175, 475798818]),
    ],
)
def test_far_jumps_reach_the_known_states(position, state):
    assert np.concatenate(state_at(position)).ravel().tolist() == state


@given(st.integers(0, 20_000), st.integers(1, 20_000))
def test_a_jump_equals_as_many_single_draws(position, count):
    np.testing.assert_allclose(uniforms(position, count), SEQUENCE[position : position + count], rtol=1e-15)


def test_the_last_batch_of_the_last_stream_ends_before_the_next_seed_and_the_period():
    last_batch = MOST_PATHS // 2
    assert stream_position(0, 0, last_batch + 1) <= stream_position(0, 1, 0)
    assert stream_position(0, 2**64 - 1, last_batch + 1) <= stream_position(1, 0, 0)
    assert stream_position(2**63, 0, 0) < (M1**3 - 1) * (M2**3 - 1) // 2
