"""Is the part that was in place when the log began the one with which its machine was installed?"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mendgym.life.history import History
from mendgym.life.records import Spans
from mendgym.life.weibull import Estimate, Inherited, Prior, cumulative_hazard

_WEAK = Prior(np.log([2.0, 1.0]), np.array([0.7, np.inf]))  # keeps a few lives from running away
_FEWEST = 3  # renewals in the log, without which parts seem to last
_LEANING = 1.0  # in log-likelihood, towards the simpler reading: the parts are original
_CLEAR = 3.0  # in log-likelihood
_DIFFERENT = 0.1  # in the log of the scale
_RARE = 0.1


class Verdict(NamedTuple):
    spans: Spans
    age_share: np.ndarray
    """For each span, the part's expected age at its end over the machine's."""
    renewed: list[int]
    """The types whose parts are taken to have been renewed before the log."""
    doubtful: list[int]
    """The types whose records allow both readings, with different lives."""


def judge_first_parts(history: History, type_of: np.ndarray, original: bool | None) -> Verdict:
    """For each type, the likelier reading, unless `original` says which. `type_of` is by span."""
    spans = history.spans
    starts = np.flatnonzero(spans.repairs == 0)
    life_of = np.cumsum(spans.repairs == 0) - 1
    entry, time = (np.add.reduceat(own, starts) for own in (spans.entry, spans.time))
    renewed = np.logical_or.reduceat(history.renewed, starts)
    # Whole lives, which end at any renewal, whether by failure or by plan.
    count, unseen = 1.0 * (history.age_known[starts] & (time > entry)), entry > 0
    lives = Spans(entry, time, np.where(renewed, time, np.inf), count, 0 * starts)
    unseen &= history.original[starts] & (count > 0) & (not original)
    share, inherited, used = np.ones(len(starts)), np.zeros(len(starts), bool), count > -1
    types: tuple[list[int], list[int]] = [], []
    for kind in np.unique(type_of[starts][unseen]).tolist():
        rows = (type_of[starts] == kind) & (count > 0)
        own, first = lives[rows], rows & unseen
        if own.failures < (_FEWEST if original is None else 1):
            continue
        as_first = Estimate(own, 0, _WEAK)
        as_later = Estimate(replace(own, inherited=unseen[rows]), 0, _WEAK)
        lasted = np.exp(-cumulative_hazard(entry[first], *np.exp(as_first.values[:2]))).mean()
        lead = as_first.cost - as_later.cost - _LEANING
        if original is False or lasted < _RARE:
            lead = math.inf
        if abs(lead) < _CLEAR and abs(as_first.values[1] - as_later.values[1]) > _DIFFERENT:
            types[1].append(kind)
        if lead > 0:
            types[0].append(kind)
            parts = Inherited(lives[first], own.exposure / own.failures)
            ages = parts.expected_ages(*np.exp(as_later.values[:2]))
            share[first] = np.clip(ages, (time - entry)[first], time[first]) / time[first]
            # Failures alone must explain the renewals, or the ages before the log are not known.
            mine = rows[life_of]
            by_plan = np.mean(~spans.failed[mine & history.renewed])
            inherited[first] = True
            used[first] = by_plan < _RARE and not spans.repairs[mine].any()
    spans = replace(spans, count=spans.count * used[life_of], inherited=inherited[life_of])
    return Verdict(spans, share[life_of], *types)
