"""The compiled fleet network against torch's own forward pass and automatic gradient."""

import numpy as np
import pytest
import torch

from mendgym.agents.features import COMPONENT_FEATURES, FLEET_FEATURES
from mendgym.agents.ppo.fleet_policy import FleetPolicy
from mendgym.agents.ppo.policy import Sequences
from mendgym.agents.ppo.rollout import lay_out
from mendgym.envs import make_scenario
from mendgym.envs.faces import spaces_of

CASES = [(4, 70, 48, 16, 0.1), (1, 3, 5, 1, 0.0), (7, 20, 12, 3, 0.5), (100, 3, 8, 4, 0.1)]


def network(width, memory_size, dropout):
    torch.manual_seed(0)
    policy = FleetPolicy(*spaces_of(make_scenario()), width, memory_size, dropout)
    with torch.no_grad():
        for weight in policy.parameters():
            weight += 0.2 * torch.randn_like(weight)
    return policy


def inputs_of(m, n):
    scales = torch.logspace(-1, 1, m)[:, None, None]  # the larger ones saturate the gates
    components = scales * torch.randn(m, n, COMPONENT_FEATURES)
    return components, torch.randn(m, FLEET_FEATURES), torch.randn(m, n)


def assert_close(found, expected):
    for own, other in zip(found, expected, strict=True):
        assert own.shape == other.shape
        assert torch.allclose(
            own, other, atol=2e-5 * max([1, *other.detach().abs().ravel()[:5000]])
        )


@pytest.mark.parametrize(("n", "count", "width", "memory_size", "dropout"), CASES)
def test_sequences_have_the_outputs_and_gradients_of_torch(n, count, width, memory_size, dropout):
    policy, generator = network(width, memory_size, dropout), np.random.default_rng(n)
    owners = np.repeat(np.arange(count), generator.integers(1, 9, count))
    sequences = Sequences(*map(torch.as_tensor, lay_out(owners, 0 * owners)[1:]))
    inputs, noise = inputs_of(len(owners), n), policy.draw_noise(len(owners), generator)
    memory = torch.randn(count, n, 2, memory_size)
    pulls = torch.randn(len(owners), 1 + n, 3), torch.randn(len(owners), n)

    def results(is_compiled):
        policy.is_compiled = is_compiled
        outputs = policy.answer(inputs, memory, sequences, noise)[:2]
        return *outputs, *torch.autograd.grad(outputs, list(policy.parameters()), pulls)

    assert_close(results(True), results(False))


@pytest.mark.parametrize(("n", "count", "width", "memory_size", "dropout"), CASES)
@torch.no_grad()
def test_single_decisions_have_the_outputs_and_memory_of_torch(
    n, count, width, memory_size, dropout
):
    policy = network(width, memory_size, dropout)
    for m in (count, 0):
        noise = policy.draw_noise(m, np.random.default_rng(0))
        given = (inputs_of(m, n), torch.randn(m, n, 2, memory_size), None, noise)
        policy.is_compiled = False
        expected = policy.answer(*given)
        policy.is_compiled = True
        assert_close(policy.answer(*given), expected)


@pytest.mark.parametrize("layer", ["lstm.weight_hh_l0", "encoder.weight", "pooled.bias"])
@torch.no_grad()
def test_a_weight_that_is_nan_shows_in_the_logits(layer):
    policy = network(8, 4, 0)
    policy.get_parameter(layer)[0] = np.nan
    policy.is_compiled = True
    assert policy.answer(inputs_of(2, 4), torch.ones(2, 4, 2, 4), None, None)[0].isnan().any()
