"""The agent that was trained for a plant, and its surprise at the plant's earlier estimates."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mendgym import storage
from mendgym.agents.components.surprise import ALARM
from mendgym.errors import InputError, warn
from mendgym.evaluation.adapters import named_agent
from mendgym.problem.plant import Plant

logger = logging.getLogger(__name__)

TRAINED = "trained"


def trained_for(plant: Plant, runs: str | Path, device: str) -> Any:
    """The newest agent in or just under `runs` that reads no belief and knows these assets.

    Their state and their prices may have changed since, as it must still win a check. It is None
    if there is no such agent.
    """
    found = (*Path(runs).glob("agent.json"), *Path(runs).glob("*/agent.json"))
    wanted = {(asset.component, asset.type) for asset in plant.assets}
    for path in sorted(found, key=lambda path: -path.stat().st_mtime):
        if _assets_in(path.parent) == wanted:
            try:
                agent = named_agent(path.parent, plant.env_id, device)
            except InputError as error:
                warn(f"The agent that was trained for this plant is left out: {error}")
            else:
                logger.info("%s was trained for this plant, so it is checked too.", path.parent)
                return agent
    return None


def surprise_today(agent: Any, plant: Plant) -> np.ndarray | None:
    """The agent's surprise (N,) at the signal `rul_mean` of the readings, if it has any."""
    if not (hasattr(agent, "surprise_at") and plant.learned):
        return None
    series = [plant.learned.series(asset.component, "rul_mean") for asset in plant.assets]
    surprise = agent.surprise_at(plant, series)
    return None if surprise is None or np.isnan(surprise).all() else surprise


def surprising(plant: Plant, surprise: np.ndarray | None) -> tuple[str, ...]:
    """Warn of each asset whose surprise is an alarm, and return the warnings."""
    if surprise is None:
        return ()
    cautions = tuple(
        f"The latest estimates of {plant.assets[i].label!r} do not fit what the agent has learned "
        f"(surprise {surprise[i]:.1f}). Check its sensor before you trust its rul_mean."
        for i in np.flatnonzero(surprise >= ALARM)
    )
    warn(*cautions)
    return cautions


def _assets_in(run: Path) -> set[tuple[str, str]]:
    """The names and types of the assets that the run's agent knows, if it reads no belief."""
    with suppress(InputError, OSError), storage.reading(run):  # anything may lie among the runs
        saved = storage.settings_of(run, "agent")
        if not saved["training"].get("belief", True):
            return {(row["component"], row.get("type", "")) for row in saved["scenario"]["assets"]}
    return set()
