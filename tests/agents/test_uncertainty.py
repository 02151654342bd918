import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom, entropy

from mendgym.agents.uncertainty import (
    decompose,
    granted,
    highest_accepted_uncertainty,
    likeliest_actions,
)

TWO_WAYS = math.log(2) / math.log(3)


@pytest.mark.parametrize(
    ("passes", "total", "aleatoric"),
    [
        ([[1, 0, 0], [1, 0, 0]], 0, 0),
        ([[0.5, 0.5, 0], [0.5, 0.5, 0]], TWO_WAYS, TWO_WAYS),  # the passes agree on a toss-up
        ([[1, 0, 0], [0, 1, 0]], TWO_WAYS, 0),  # each is sure, and they disagree
        (np.eye(3), 1, 0),
        # H(0.6, 0.3, 0.1) = 0.89795 nats; the passes have 0.63903 and 0.94335.
        ([[0.8, 0.1, 0.1], [0.4, 0.5, 0.1]], 0.81735, 0.72017),
    ],
)
def test_worked_examples(passes, total, aleatoric):
    found = decompose(np.array(passes, float))[1:]
    assert found == pytest.approx((total, aleatoric, total - aleatoric), abs=1e-5)


def random_passes(seed):
    generator = np.random.default_rng(seed)
    return generator.dirichlet(generator.uniform(0.05, 3, 3), (30, 50))


@given(st.integers(0, 10_000))
def test_lemma_1_bounds_the_total_and_epistemic_is_the_mutual_information(seed):
    passes = random_passes(seed)
    mean, total, _, epistemic = decompose(passes)
    assert total == pytest.approx(entropy(mean, base=3, axis=-1))
    assert (entropy(mean, axis=-1) <= math.log(3)).all()
    assert epistemic == pytest.approx(entropy(passes, mean, base=3, axis=-1).mean(axis=0))


@pytest.mark.parametrize("p_thresh", [1 / 3, 0.5, 0.6, 0.9, 1])
def test_lemma_2_is_the_tight_bound_on_an_accepted_decision(p_thresh):
    grid = np.array([(a, b, 60 - a - b) for a in range(61) for b in range(61 - a)]) / 60
    accepted = grid[grid.max(axis=1) >= p_thresh - 1e-12]
    highest = decompose(accepted[None])[1].max()
    assert highest == pytest.approx(highest_accepted_uncertainty(p_thresh))


def test_a_likely_service_is_not_outvoted_by_splitting():
    probabilities = np.array([[0.4, 0.25, 0.35], [0.5, 0.5, 0], [0.1, 0.8, 0.1]])
    assert likeliest_actions(probabilities).tolist() == [2, 0, 1]


@given(st.integers(0, 10_000), st.integers(0, 5))
def test_chances_after_capacity_match_enumeration(seed, capacity):
    generator = np.random.default_rng(seed)
    requests, priority = generator.dirichlet([1, 1, 1], 4), generator.random(4)
    expected = np.zeros((4, 3))
    for asked in itertools.product(range(3), repeat=4):
        served = [i for i in np.argsort(-priority) if asked[i]][:capacity]
        for i in range(4):
            expected[i, asked[i] * (i in served)] += requests[range(4), asked].prod()
    found = granted(requests[None, None], priority[None], np.array([capacity]))
    assert found[0, 0] == pytest.approx(expected, abs=1e-6)


def test_chances_after_capacity_in_a_large_fleet_are_binomial():
    requests = np.tile([0.5, 0.5, 0], (1, 1, 400, 1))
    found = granted(requests, -np.arange(400.0)[None], np.array([150]))
    assert found[0, 0, :, 1] == pytest.approx(0.5 * binom.cdf(149, np.arange(400), 0.5), abs=1e-5)
