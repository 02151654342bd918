"""What an environment object plays, under its wrappers and in its worker processes."""

import re
from typing import Any, NamedTuple

from mendgym.envs.faces import Origin

# By name, since a worker's wrappers can only be told by their `str`. These just watch or batch.
_NEUTRAL = {
    *("OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "Autoreset", "TimeLimit"),
    *("RecordVideo", "RenderCollection", "HumanRendering", "DictInfoToList"),
    *("Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder"),
    *("SyncVectorEnv", "AsyncVectorEnv", "DummyVecEnv", "SubprocVecEnv"),
}
# These show the same problem in another form.
_RESHAPING = {
    *("FlattenObservation", "ComponentRows", "TernaryAction", "FrameStackObservation"),
    *("NormalizeObservation", "NormalizeReward", "VecNormalize", "VecFrameStack"),
}


class Unwrapped(NamedTuple):
    """What lies under an environment's layers, and what those do to it."""

    origins: list[Origin]
    reshaping: tuple[str, ...]
    unknown: tuple[str, ...]
    """The wrappers and subclasses that may change the problem."""
    limits: list[int]
    """The steps after which it cuts episodes short, with 0 where it does not tell."""


def unwrap(env: Any) -> Unwrapped | None:
    """For an environment of Gymnasium, SB3 or PettingZoo. None if it is not built on mendgym's."""
    layers = [env]
    while names := getattr(layers[-1], "__dict__", {}).keys() & {"env", "venv"}:
        layers.append(getattr(layers[-1], names.pop()))
    core, found = layers[-1], [type(layer).__name__ for layer in layers]
    if hasattr(type(core), "origin"):
        origins, timed = [core.origin], [env.spec] if "TimeLimit" in found else []
        timed += [core] if getattr(core, "max_episode_steps", None) else []
    else:
        ask = getattr(core, "env_method", None) or getattr(core, "call", None)
        if ask is None or not all(ask("has_wrapper_attr", "origin")):
            return None
        origins = list(ask("get_wrapper_attr", "origin"))
        found += re.findall(r"<(\w+)(?=<| instance)", "".join(ask("__str__")))
        timed = list(ask("get_wrapper_attr", "spec")) if "TimeLimit" in found else []
    others = set(found) - _NEUTRAL - {origin.face for origin in origins}
    limits = [getattr(own, "max_episode_steps", 0) for own in timed]
    reshaping, unknown = (tuple(sorted(own)) for own in (others & _RESHAPING, others - _RESHAPING))
    return Unwrapped(origins, reshaping, unknown, limits)
