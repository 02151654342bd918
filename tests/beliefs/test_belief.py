import numpy as np
import pytest

from mendgym.beliefs.fleet import Belief, unmeasured
from mendgym.envs import make_scenario
from mendgym.envs.simulator import Simulator


def follow(scenario, days, measured_every=1, service=0.0):
    """Beliefs and truths of the components that still work after some days."""
    simulator, belief = Simulator(scenario, 1500), Belief(scenario, 1500)
    simulator.seed(0)
    observations, _ = simulator.reset()
    generator = np.random.default_rng(0)
    belief.update(observations)
    for day in range(1, days + 1):
        actions = generator.choice(3, (1500, 4), p=[1 - service, service * 0.7, service * 0.3])
        # Past capacity the simulator would choose by the estimates, which the belief may not see.
        actions = belief.within_capacity(actions, generator.random(actions.shape))
        observations = simulator.step(actions).observations
        belief.update(unmeasured(observations, 4) if day % measured_every else observations)
    working = (simulator.parts["failed"] == 0) & (simulator.episodes["done"] == 0)[:, None]
    return belief.components[working], simulator.parts[working]


@pytest.mark.parametrize("env_id", ["Fleet-v0", "PPDM-v0"])
@pytest.mark.parametrize("measured_every", [1, 7, 100])
def test_the_belief_is_calibrated_through_services_and_gaps(env_id, measured_every):
    believed, true = follow(make_scenario(env_id), 25, measured_every, service=0.25)
    errors = true["rul"] - believed["rul"]
    assert abs(errors.mean()) < 0.1 * errors.std()
    assert np.sqrt(np.mean(errors**2) / np.mean(believed["std"] ** 2)) == pytest.approx(1, abs=0.08)


def test_filtering_beats_the_raw_estimate():
    believed, true = follow(make_scenario(), 10)
    assert np.std(believed["rul"] - true["rul"]) < 0.75 * np.std(true["estimate"] - true["rul"])


def test_independent_errors_average_out_as_in_closed_form():
    scenario = make_scenario("PPDM-v0", life=(100, 1000), rul_noise=3)
    believed, _ = follow(scenario, 8)
    assert believed["std"] == pytest.approx(3 / np.sqrt(9), rel=1e-3)


def test_without_measurements_the_belief_only_ages():
    scenario = make_scenario(life=(100, 200))
    (start, _), (later, _) = follow(scenario, 0), follow(scenario, 6, measured_every=100)
    assert later["rul"] == pytest.approx(start["rul"] - 6, abs=1e-3)
    assert later["std"] == pytest.approx(start["std"], abs=1e-3)
