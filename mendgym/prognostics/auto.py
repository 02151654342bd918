"""A blend of models, weighted and calibrated on units that they did not see."""

import json
import logging
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from pydantic import Field, field_validator

from mendgym.data import Histories, History
from mendgym.errors import MendgymWarning, suggestion
from mendgym.prognostics.base import (
    MODELS,
    ModelSettings,
    PrognosticModel,
    model_class,
    restore,
    warn,
)
from mendgym.prognostics.calibration import MOST_SPREAD, spread_needed, stretched
from mendgym.prognostics.forecast import RULForecast
from mendgym.prognostics.metrics import crps
from mendgym.prognostics.signals.preparation import segments
from mendgym.prognostics.splitting import MIN_FAILURES, split

logger = logging.getLogger("mendgym.prognostics")

_SHARES = 10  # weights are multiples of one over this


class AutoSettings(ModelSettings):
    """The settings of `auto`. The indicator is passed on to each candidate."""

    candidates: tuple[str, ...] = Field(("hsmm", "nhhsmm", "gpr", "gbdt"), min_length=1)
    """The models to choose from, each with its default settings."""
    folds: int = Field(5, ge=2)
    """Folds of the cross-validation over units."""
    blend: bool = True
    """Average the candidates' quantiles with the best weights, or else take the best one alone."""

    @field_validator("candidates", mode="before")
    @classmethod
    def _known_models(cls, names: Any) -> Any:
        names = [name.strip() for name in names.split(",")] if isinstance(names, str) else names
        others = [name for name in MODELS if name != "auto"]
        for name in names if isinstance(names, list | tuple) else ():
            if name not in others:
                raise ValueError(f"{name!r} is no candidate. {suggestion(str(name), others)}")
        return names


@dataclass(frozen=True)
class Recipe:
    weights: np.ndarray
    spread: float

    def __call__(self, forecasts: Sequence[RULForecast]) -> RULForecast:
        """The weighted average of the quantile functions, stretched."""
        parts = zip(*((f.mean, f.std, f.quantiles) for f in forecasts), strict=True)
        mean, std, quantiles = (np.tensordot(self.weights, np.array(part), 1) for part in parts)
        return stretched(RULForecast(forecasts[0].time, mean, std, quantiles), self.spread)


@dataclass(frozen=True)
class Member:
    described: str
    arrays: dict[str, np.ndarray]


@dataclass(frozen=True)
class Blend:
    recipe: Recipe
    members: tuple[Member, ...]


class Auto(PrognosticModel):
    """Cross-validates its candidates, blends them by CRPS, and calibrates the intervals."""

    name = "auto"
    Settings = AutoSettings
    Learns = Blend

    _members: list[PrognosticModel]
    _validated: tuple[Histories, int, list[str], list[list[RULForecast]]] | None = None

    def fit(self, histories: Histories) -> Self:
        with warnings.catch_warnings(action="ignore", category=MendgymWarning):
            self._usable(histories)
        if len(_scored(histories)) > MIN_FAILURES:
            names, held_out = self._validate(histories, self.settings.folds)
            recipe = self._recipe(histories, held_out, np.arange(len(histories)))
        else:
            names, recipe = self._candidates(histories)[:1], Recipe(np.ones(1), 1.0)
            warn(f"too few units failed without a repair to compare models, so {names[0]} is used")
        used = np.flatnonzero(recipe.weights)
        self._members = [self._candidate(names[index]).fit(histories) for index in used]
        saved = (member._described() for member in self._members)
        members = tuple(Member(json.dumps(described), arrays) for described, arrays in saved)
        self._learned = Blend(Recipe(recipe.weights[used], recipe.spread), members)
        self.signal_names = tuple(histories.signal_names)
        return self

    def out_of_sample(self, histories: Histories, folds: int = 5) -> list[RULForecast]:
        """Blends the candidates' own held-out forecasts, which a `fit` on the same data has made.

        Each fold's weights and spread come from the errors on the other folds.
        """
        if len(_scored(histories)) <= MIN_FAILURES:
            return self._candidate(self._candidates(histories)[0]).out_of_sample(histories, folds)
        _, held_out = self._validate(histories, folds)
        blended = {}
        for fold in split(histories, folds, self.seed):
            recipe = self._recipe(histories, held_out, np.setdiff1d(range(len(histories)), fold))
            blended.update({unit: recipe([own[unit] for own in held_out]) for unit in fold})
        return [blended[unit] for unit in range(len(histories))]

    def summary(self) -> str:
        shares = zip(self._learned.recipe.weights, self._members, strict=True)
        blend = " + ".join(f"{weight:.1f} {member.name}" for weight, member in shares)
        return f"{blend}, spread × {self._learned.recipe.spread:.2f}"

    def _candidate(self, name: str) -> PrognosticModel:
        shared = {key: getattr(self.settings, key) for key in ModelSettings.model_fields}
        return model_class(name)(seed=self.seed, **shared)

    def _candidates(self, histories: Histories) -> list[str]:
        """Where many units outlasted the failed ones, a model that sets them aside runs short, and
        scoring on the failed alone would not show it."""
        names = list(dict.fromkeys(self.settings.candidates))
        able = [name for name in names if model_class(name).uses_censored]
        lives = [np.ptp(histories[index].time) for index in _scored(histories)]
        if not able or not lives:
            return names
        watched = [(unit, unit.time[segments(unit)[0]]) for unit in histories]
        censored = [
            np.ptp(t) for unit, t in watched if len(t) and (len(unit.repairs) or not unit.failed)
        ]
        return able if (censored > np.median(lives)).sum() > 0.1 * len(lives) else names

    def _validate(
        self, histories: Histories, folds: int
    ) -> tuple[list[str], list[list[RULForecast]]]:
        if (
            not self._validated
            or self._validated[0] is not histories
            or self._validated[1] != folds
        ):
            names, held_out = self._candidates(histories), []
            for name in names:
                logger.info("cross-validating %s", name)
                with warnings.catch_warnings(action="ignore", category=MendgymWarning):
                    held_out.append(self._candidate(name).out_of_sample(histories, folds))
            self._validated = histories, folds, names, held_out
        return self._validated[2:]

    def _recipe(
        self, histories: Histories, held_out: list[list[RULForecast]], units: Iterable[int]
    ) -> Recipe:
        """Hand out the weight a share at a time, each to the model that lowers the CRPS most.

        A censored unit is scored up to its last row. Left out, it would favour the pessimists.
        """
        units = [u for u in units if len(histories[u]) > 1 and not len(histories[u].repairs)]
        rul = np.concatenate([histories[unit].time[-1] - histories[unit].time for unit in units])
        failed = np.concatenate([np.full(len(histories[u]), histories[u].failed) for u in units])
        joined = [RULForecast.concatenate([own[unit] for unit in units]) for own in held_out]
        rows = slice(None, None, len(rul) // 5000 + 1)
        sample, known_until = [f[rows] for f in joined], np.where(failed, np.inf, rul)[rows, None]

        def loss(counts: np.ndarray) -> float:
            blend = Recipe(counts / counts.sum(), 1.0)(sample)
            seen = replace(blend, quantiles=np.minimum(blend.quantiles, known_until))
            return crps(seen, rul[rows]).mean()

        counts = np.zeros(len(held_out))
        for _ in range(_SHARES if self.settings.blend else 1):
            counts = min(counts + np.eye(len(counts)), key=loss)
        weights, failures = counts / counts.sum(), sum(histories[unit].failed for unit in units)
        spread = spread_needed(Recipe(weights, 1.0)(joined)[failed], rul[failed], failures)
        # A handful of units can show that intervals are too narrow, but not that they are too wide.
        return Recipe(weights, float(np.clip(spread, 1.0 if failures < 20 else 0.7, MOST_SPREAD)))

    def _fit(self, units: Sequence[History]) -> Blend:
        raise TypeError("auto fits its members on the histories as they were given")

    def _prepared(self, history: History) -> History:
        return history  # each member prepares it in its own way

    def _forecast(self, unit: History, start: int) -> RULForecast:
        return self._learned.recipe([member.predict(unit, start) for member in self._members])

    def _restored(self) -> None:
        members = self._learned.members
        self._members = [restore(json.loads(m.described), m.arrays) for m in members]


def _scored(histories: Histories) -> np.ndarray:
    """The positions of the units whose true RUL is known at every row."""
    return np.flatnonzero([u.failed and len(u) > 1 and not len(u.repairs) for u in histories])
