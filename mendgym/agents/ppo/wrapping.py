"""What the wrappers around a vector environment do to its masks and observations."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper, VecNormalize

from mendgym.problem.scenario import Scenario

MaskSource = Callable[[], np.ndarray | None]

NOT_NORMALISED = (
    "this model was trained on normalised observations, and these are raw. Wrap the environment "
    "as in training, for example with VecNormalize.load(path, env), and give it to the model."
)


def layers(env: VecEnv) -> Iterator[VecEnv]:
    """The wrappers from the outside in, and then the environment itself."""
    while isinstance(env, VecEnvWrapper):
        yield env
        env = env.venv
    yield env


def mask_source(env: VecEnv, use_masking: bool = True) -> MaskSource:
    """A function that gives the present masks, or None. The outermost layer with a say decides."""
    for layer in layers(env) if use_masking else ():
        # Not hasattr(layer, ...): a wrapper forwards what it lacks, past those inside it.
        if hasattr(type(layer), "action_masks") or "action_masks" in vars(layer):
            return partial(_ask, layer, "action_masks")
        if type(layer).env_method is not VecEnvWrapper.env_method and _answers(layer):
            return partial(_ask, layer, "env_method", "action_masks")
    return _no_masks


def _answers(layer: VecEnv) -> bool:
    """Whether `env_method` gives masks. A wrapper may supply them for environments without any."""
    if layer.has_attr("action_masks"):
        return True
    if not isinstance(layer.unwrapped, DummyVecEnv) or layer is layer.unwrapped:
        return False  # a failed call would end a worker process
    try:
        layer.env_method("action_masks")
    except AttributeError:
        return False
    return True


# Not closures: a copy of a model must ask its own copy of the environment.
def _ask(layer: VecEnv, method: str, *arguments: str) -> np.ndarray:
    return flat_masks(getattr(layer, method)(*arguments))


def _no_masks() -> None:
    return None


def flat_masks(masks: Any) -> np.ndarray:
    """Masks as one new flat array. They may be nested, with heads of unequal sizes."""
    try:
        return np.array(masks, bool).ravel()
    except ValueError:
        return np.concatenate([flat_masks(part) for part in masks])


def normaliser(env: VecEnv | None) -> VecNormalize | None:
    """The `VecNormalize` that changes this environment's observations, if there is one."""
    found = layers(env) if env is not None else ()
    return next((x for x in found if isinstance(x, VecNormalize) and x.norm_obs), None)


def share_episodes(first: VecEnv, second: VecEnv) -> bool:
    """Whether stepping one of these also steps the other."""

    def cores(env: VecEnv) -> set[int]:
        inner = getattr(env.unwrapped, "envs", ())
        return {id(env.unwrapped), *(id(single.unwrapped) for single in inner)}

    return bool(cores(first) & cores(second))


def own_observations(env: VecEnv) -> np.ndarray | None:
    """What mendgym's simulators show now, before any wrapper. None for other environments."""
    shown = [simulator.observe()[0] for simulator in _simulators(env)]
    return np.concatenate(shown) if shown else None


def scenarios_of(env: VecEnv) -> list[Scenario]:
    """The scenario that each environment plays, whatever a wrapper's attribute says."""
    played = [scenario for simulator in _simulators(env) for scenario in simulator.scenarios]
    return played or env.get_attr("scenario")


def _simulators(env: VecEnv) -> list[Any]:
    found = env.get_attr("simulator") if env.has_attr("simulator") else []
    return list({id(simulator): simulator for simulator in found}.values())
