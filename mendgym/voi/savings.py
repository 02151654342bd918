"""What a measurement would save, by pre-posterior analysis. It is the surrogate's second target."""

import numpy as np
from scipy.special import ndtr

from mendgym.beliefs.fleet import Belief
from mendgym.envs import Replay
from mendgym.solvers.planner.lookahead import regret, shared_tables

_DRAWS = 16
_REPLAY_BINS = 12


def expected_saving(
    belief: Belief, actions: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """The cost (B,) that measuring now would save, where `actions` would be taken without it.

    Measurements are drawn from the belief. After each, the lookahead prices the unmeasured actions
    against the best ones (ppdm Eq. 15). What they lose even without it does not count.
    """
    scenario, tables = belief.scenario, shared_tables(belief.scenario)
    rows = np.repeat(np.arange(len(actions)), _DRAWS)
    informed = belief.copy(rows)
    c = informed.components
    half = generator.standard_normal((len(actions), _DRAWS // 2, c.shape[1]))
    z = np.concatenate([half, -half], axis=1).reshape(c.shape)
    if scenario.forecasts is None:
        spread = c["spread"]
        variance = c["rr"] + 2 * spread * c["re"] + spread**2 * c["ee"]
        centre = c["r"] + spread * c["e"]
    else:  # a forecast is taken as it comes, so it moves by as much as it narrows
        spread = np.minimum(np.sqrt(c["rr"]), _usual_spread(scenario.forecasts, c["rul"]))
        variance, centre = c["rr"] - spread**2, c["r"]
    informed.measure(np.maximum(0, centre + np.sqrt(np.maximum(variance, 0)) * z), spread)
    # A draw counts as far as it agrees with the components being still at work.
    working = ndtr((c["r"] - scenario.failure_threshold) / np.sqrt(c["rr"] + 1e-6))
    weights = np.where(c["failed"], 1, working).min(axis=1).reshape(-1, _DRAWS) + 1e-9
    lost = regret(informed, tables, actions[rows]).reshape(-1, _DRAWS)
    return np.maximum(0, np.average(lost, 1, weights) - regret(belief, tables, actions))


def _usual_spread(replay: Replay, rul: np.ndarray) -> np.ndarray:
    """The spread that the model reports at such an RUL."""
    lived = np.arange(replay.mean.shape[1]) <= replay.lives[:, None]
    mean, std = replay.mean[lived], replay.std[lived]
    bins = np.array_split(np.argsort(mean), min(_REPLAY_BINS, len(mean)))
    return np.interp(rul, [mean[b].mean() for b in bins], [std[b].mean() for b in bins])
