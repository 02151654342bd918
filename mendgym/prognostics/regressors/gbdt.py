"""Gradient-boosted trees on trend features, with quantile boosting for the spread."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from pydantic import Field

from mendgym.prognostics.forecast import NORMAL_SCORES
from mendgym.prognostics.regressors.examples import NoiseCurve
from mendgym.prognostics.regressors.regression import Lesson, TrendRegression, TrendSettings
from mendgym.prognostics.signals.trends import Trends

_BOOSTED_LEVELS = (0.025, 0.5, 0.975)


class GBDTSettings(TrendSettings):
    """The settings of `gbdt`."""

    trees: int = Field(150, ge=1)
    """Boosting rounds."""
    learning_rate: float = Field(0.06, gt=0, le=1)
    """The weight of each tree."""
    depth: int = Field(4, ge=1, le=12)
    """The most splits from a tree's root to a leaf."""
    leaf: int = Field(20, ge=1)
    """The fewest rows in a leaf. Small data sets get smaller leaves."""
    feature_share: float = Field(0.3, gt=0, le=1)
    """The share of the features that each split may choose from."""


@dataclass(frozen=True)
class Forest:
    """A fitted scikit-learn booster as plain arrays. A leaf is its own child."""

    base: float
    roots: np.ndarray
    children: np.ndarray
    feature: np.ndarray
    threshold: np.ndarray
    value: np.ndarray
    depth: int

    @classmethod
    def of(cls, booster: Any) -> "Forest":
        trees = [estimator.tree_ for estimator in booster.estimators_[:, 0]]
        roots = np.cumsum([0] + [tree.node_count for tree in trees[:-1]])
        children = []
        for root, tree in zip(roots, trees, strict=True):
            pairs = np.c_[tree.children_left, tree.children_right]
            children.append(root + np.where(pairs < 0, np.arange(len(pairs))[:, None], pairs))
        return cls(
            float(np.ravel(booster.init_.constant_)[0]),
            roots,
            np.concatenate(children).astype(np.int32),
            np.concatenate([np.maximum(tree.feature, 0) for tree in trees]).astype(np.int32),
            np.concatenate([tree.threshold for tree in trees]),
            np.concatenate([tree.value.ravel() for tree in trees]) * booster.learning_rate,
            max(tree.max_depth for tree in trees),
        )

    def __call__(self, features: np.ndarray) -> np.ndarray:
        features = features.astype(np.float32)  # as scikit-learn compares them
        nodes = np.tile(self.roots, (len(features), 1))
        for _ in range(self.depth):
            right = np.take_along_axis(features, self.feature[nodes], 1) > self.threshold[nodes]
            nodes = self.children[nodes, right.astype(np.intp)]
        return self.base + self.value[nodes].sum(axis=1)


@dataclass(frozen=True)
class Boosted:
    trends: Trends
    centre: Forest
    noise: NoiseCurve
    errors: tuple[Forest, ...]
    """Quantiles of the error, in units of `noise`."""
    late: "Boosted | None" = None


class GBDT(TrendRegression):
    """Boosts the expected RUL, and then quantiles of the errors it makes on held-out units.

    Quantiles boosted on the training rows themselves would be far too narrow.
    """

    name = "gbdt"
    Settings = GBDTSettings
    Learns = Boosted

    def _regress(self, lesson: Lesson) -> Boosted:
        examples, y, outcome = lesson.examples, lesson.target, lesson.outcome
        x = examples.inputs
        held_out = np.empty(len(y))
        for fold in examples.folds(3, np.random.default_rng(self.seed)):
            held_out[fold] = self._boost(x[~fold], y[~fold])(x[fold])
        noise = NoiseCurve.fit(held_out, outcome - held_out, lesson.units)
        scores = (outcome - held_out) / np.sqrt(noise(held_out))
        gentle = {"n_estimators": 20, "max_depth": 2, "min_samples_leaf": max(len(y) // 12, 20)}
        errors = (
            self._boost(x, scores, loss="quantile", alpha=q, **gentle) for q in _BOOSTED_LEVELS
        )
        return Boosted(lesson.trends, self._boost(x, y), noise, tuple(errors))

    def _boost(self, x: np.ndarray, y: np.ndarray, **changes: Any) -> Forest:
        from sklearn.ensemble import GradientBoostingRegressor

        options = {
            "n_estimators": self.settings.trees,
            "learning_rate": self.settings.learning_rate,
            "max_depth": self.settings.depth,
            "min_samples_leaf": min(self.settings.leaf, max(len(y) // 30, 1)),
            "max_features": self.settings.feature_share,
            "subsample": 0.5,
            "random_state": self.seed,
        }
        return Forest.of(GradientBoostingRegressor(**options | changes).fit(x, y))

    def _quantiles(self, learned: Boosted, features: np.ndarray) -> np.ndarray:
        centre = learned.centre(features)[:, None]
        low, middle, high = np.sort([forest(features) for forest in learned.errors], 0)[..., None]
        # A normal on either side of the median, through the boosted quantiles.
        slope = np.where(NORMAL_SCORES < 0, middle - low, high - middle)
        scores = middle + slope * NORMAL_SCORES / NormalDist().inv_cdf(_BOOSTED_LEVELS[-1])
        return centre + scores * np.sqrt(learned.noise(centre))

    def summary(self) -> str:
        return f"{self.settings.trees} trees on {len(self._learned.trends.scale)} trend features"
