"""A blend of models, weighted and calibrated on units that they did not see."""

import json
import logging
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from pydantic import Field, field_validator

from mendgym.data import Histories, History
from mendgym.errors import InputError, MendgymWarning, suggestion
from mendgym.prognostics import timing
from mendgym.prognostics.base import ModelSettings, PrognosticModel
from mendgym.prognostics.blending import Recipe
from mendgym.prognostics.catalogue import MODELS, model_class, restore
from mendgym.prognostics.forecast import RULForecast
from mendgym.prognostics.outcomes import Outcomes
from mendgym.prognostics.remarks import warn
from mendgym.prognostics.splitting import MIN_FAILURES, split
from mendgym.threads import one_thread

logger = logging.getLogger("mendgym.prognostics")

_USUAL = ("path", "gpr", "gbdt", "age")
_FOR_TREES = 20  # with fewer failures, gbdt is slow and adds nothing, and trend takes its place
_DIAGNOSED = 100  # the most failed units that the model for diagnosis learns from


class AutoSettings(ModelSettings):
    """The settings of `auto`. The indicator is passed on to each candidate."""

    candidates: tuple[str, ...] = Field(_USUAL, min_length=1)
    """The models to choose from, each with its default settings."""
    folds: int = Field(5, ge=2)
    """Folds of the cross-validation over units."""
    blend: bool = True
    """Average the candidates' quantiles with the best weights, or else take the best one alone."""
    diagnosis: bool = False
    """Also fit an `hsmm`, for `state_probabilities`, `most_likely_state` and `viterbi`."""

    @field_validator("candidates", mode="before")
    @classmethod
    def _known_models(cls, names: Any) -> Any:
        names = [name.strip() for name in names.split(",")] if isinstance(names, str) else names
        others = [name for name in (*MODELS, "trend", "age") if name != "auto"]
        for name in names if isinstance(names, list | tuple) else ():
            if name not in others:
                raise ValueError(f"{name!r} is no candidate. {suggestion(str(name), others)}")
        return names


@dataclass(frozen=True)
class Member:
    described: str
    arrays: dict[str, np.ndarray]

    @classmethod
    def of(cls, model: PrognosticModel) -> "Member":
        described, arrays = model._described()
        return cls(json.dumps(described), arrays)

    def restored(self) -> Any:
        return restore(json.loads(self.described), self.arrays)


@dataclass(frozen=True)
class Blend:
    recipe: Recipe
    members: tuple[Member, ...]
    diagnosis: Member | None = None


class Auto(PrognosticModel):
    """Cross-validates its candidates, blends them by CRPS, and calibrates the intervals."""

    name = "auto"
    Settings = AutoSettings
    Learns = Blend

    _members: list[PrognosticModel]
    _validated: tuple[Histories, int, list[list[RULForecast]]] | None = None

    @one_thread()
    @timing.recorded
    def fit(self, histories: Histories) -> Self:
        self.settings = self._settings_for(histories)
        with warnings.catch_warnings(action="ignore", category=MendgymWarning):
            units = self._usable(histories)
        names = self._names(histories)
        if _can_validate(histories):
            (recipe,) = self._recipes(histories, self.settings.folds, left_out=[np.arange(0)])
        else:
            recipe = Recipe.untested(names, self.settings.blend)
            warn("too few units failed without a repair to test the forecasts on held-out units")
        (first, *others), recipe = recipe.used()
        self._members = [self._candidate(names[first]).fit(histories)]
        with warnings.catch_warnings(action="ignore", category=MendgymWarning):  # said by the first
            self._members += [self._candidate(names[index]).fit(histories) for index in others]
            diagnosis = self._fit_diagnosis(units, histories) if self.settings.diagnosis else None
        members = tuple(map(Member.of, self._members))
        self._learned = Blend(recipe, members, diagnosis)
        self.signal_names = tuple(histories.signal_names)
        return self

    def out_of_sample(self, histories: Histories, folds: int = 5) -> list[RULForecast]:
        """Blends the candidates' own held-out forecasts, which a `fit` on the same data has made.

        Each fold's weights and spread come from the errors on the other folds.
        """
        if not _can_validate(histories):
            return self._candidate(self._names(histories)[0]).out_of_sample(histories, folds)
        held_out, parts = self._validate(histories, folds), split(histories, folds, self.seed)
        blended = {}
        for fold, recipe in zip(parts, self._recipes(histories, folds, parts), strict=True):
            blended.update({unit: recipe([own[unit] for own in held_out]) for unit in fold})
        return [blended[unit] for unit in range(len(histories))]

    @property
    def mean_life(self) -> float:
        self._require_fitted()
        return self._members[0].mean_life

    def summary(self) -> str:
        recipe = self._learned.recipe
        shares = zip(recipe.weights, self._members, strict=True)
        blend = " + ".join(f"{weight:.1f} {member.name}" for weight, member in shares if weight)
        above = "" if recipe.spread_above is None else f" below and {recipe.spread_above:.2f} above"
        far = f", path beyond {recipe.horizon:.3g} ahead" if recipe.anchor >= 0 else ""
        return f"{blend}, spread × {recipe.spread:.2f}{above}{far}"

    def state_probabilities(self, history: History) -> np.ndarray:
        """As for `hsmm`. It needs the setting `diagnosis`, as do the next two."""
        return self._diagnosis().state_probabilities(history)

    def most_likely_state(self, history: History) -> np.ndarray:
        return self._diagnosis().most_likely_state(history)

    def viterbi(self, history: History) -> np.ndarray:
        return self._diagnosis().viterbi(history)

    def _diagnosis(self) -> Any:
        self._require_fitted()
        if not self._learned.diagnosis:
            raise InputError("this model has no states; fit hsmm, or auto with diagnosis=true")
        return self._learned.diagnosis.restored()

    def _fit_diagnosis(self, units: Sequence[History], histories: Histories) -> Member:
        if len(units) > _DIAGNOSED:
            some = failed if len(failed := [u for u in units if u.failed]) > 1 else units
            histories = replace(histories, units=some[:: (len(some) - 1) // _DIAGNOSED + 1])
        model = self._candidate("hsmm", clock=self._clock(units), widen=False)
        return Member.of(model.fit(histories))

    def _names(self, histories: Histories) -> list[str]:
        names = list(dict.fromkeys(self.settings.candidates))
        failures = sum(unit.failed for unit in histories)
        if self.settings.candidates == _USUAL and failures < _FOR_TREES:
            names[names.index("gbdt")] = "trend"
            return names if failures >= MIN_FAILURES else ["trend"]
        return names

    def _candidate(self, name: str, **changes: Any) -> PrognosticModel:
        shared = {key: getattr(self.settings, key) for key in ModelSettings.model_fields}
        return model_class(name)(seed=self.seed, **shared | changes)

    def _validate(self, histories: Histories, folds: int) -> list[list[RULForecast]]:
        if not self._validated or self._validated[:2] != (histories, folds):
            held_out = []
            for name in self._names(histories):
                logger.info("cross-validating %s", name)
                with warnings.catch_warnings(action="ignore", category=MendgymWarning):
                    held_out.append(self._candidate(name).out_of_sample(histories, folds))
            self._validated = histories, folds, held_out
        return self._validated[2]

    def _recipes(
        self, histories: Histories, folds: int, left_out: Sequence[np.ndarray]
    ) -> list[Recipe]:
        """A recipe from the units other than each group of `left_out`."""
        outcomes, units = Outcomes.of(histories), np.arange(len(histories))
        held_out = map(outcomes.sample, self._validate(histories, folds))
        samples = dict(zip(self._names(histories), held_out, strict=True))
        counted = (~np.isin(units, group) for group in left_out)
        return [Recipe.fit(samples, outcomes, mask, self.settings.blend) for mask in counted]

    def _fit(self, units: Sequence[History]) -> Blend:
        raise TypeError("auto fits its members on the histories as they were given")

    def _prepared(self, history: History) -> History:
        return history  # each member prepares it in its own way

    def _remarks(self, history: History) -> dict[str, str]:
        return self._members[0]._remarks(history)

    def _forecast(self, unit: History, start: int) -> RULForecast:
        blend = self._learned.recipe([member._predict(unit, start) for member in self._members])
        first = self._members[0]  # age alone, if it is a member, would ignore extreme wear
        return first._limits.capped(first._checked(unit), blend) if first._limits else blend

    def _restored(self) -> None:
        self._members = [member.restored() for member in self._learned.members]


def _can_validate(histories: Histories) -> bool:
    whole = (u.failed and len(u) > 1 and not (u.repairs >= u.time[0]).any() for u in histories)
    return sum(whole) > MIN_FAILURES
