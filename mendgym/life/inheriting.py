"""Is the part that was in place when the log began the one with which its machine was installed?"""

from dataclasses import replace

import numpy as np

from mendgym.life.form import Form
from mendgym.life.history import History
from mendgym.life.records import Spans
from mendgym.life.weibull import SCALE, Estimate, Inherited, Prior, cumulative_hazard

_WEAK = Prior(np.log([2.0, 1.0]), np.array([0.7, np.inf]))  # keeps a few lives from running away
FEWEST_RENEWALS = 3  # in the log, without which parts seem to last
_LEANING = 1.0  # in log-likelihood, towards the simpler reading: the parts are original
_CLEAR = 3.0  # in log-likelihood
_LITTLE = 0.1  # a share that hardly changes a life


def judge_first_parts(
    form: Form, history: History, type_of: np.ndarray, names: list[str]
) -> tuple[Spans, np.ndarray]:
    """The spans under each type's likelier reading, and for each the part's age as a share of
    its machine's: the expected age, or a drawn one if the part has since been renewed.
    """
    spans, original = history.spans, form.original_parts
    starts, life_of = np.flatnonzero(spans.repairs == 0), np.cumsum(spans.repairs == 0) - 1
    # Whole lives, which end at any renewal, whether by failure or by plan.
    sums = (spans.entry, spans.time, spans.count, history.renewed)
    entry, time, count, renewed = (np.add.reduceat(own, starts) for own in sums)
    lives = Spans(entry, time, np.where(renewed, time, np.inf), np.sign(count), 0 * starts)
    unseen = (entry > 0) & history.original[starts] & (count > 0) & (not original)
    share, inherited, used = np.ones(len(starts)), np.zeros(len(starts), bool), np.sign(count)
    for kind in np.unique(type_of[starts][unseen]):
        rows = (type_of[starts] == kind) & (count > 0)
        own, first = lives[rows], rows & unseen
        if own.failures < (FEWEST_RENEWALS if original is None else 1) or not own.exposure:
            continue
        kept = Estimate(own, 0, _WEAK)
        changed = Estimate(replace(own, inherited=first[rows]), 0, _WEAK)
        lead, law = kept.cost - changed.cost - _LEANING, np.exp(changed.values[:2])
        lasted = np.exp(-cumulative_hazard(entry[first], *np.exp(kept.values[:2]))).mean()
        is_sure = original is False or lasted < _LITTLE
        differs = abs(kept.values[SCALE] - changed.values[SCALE]) > _LITTLE
        if differs and abs(lead) < _CLEAR and not is_sure:
            form.note(
                f"the life of type {names[kind]!r} depends on whether parts were renewed before "
                "the log began, and it hardly tells. Give --original-parts or --no-original-parts."
            )
        if lead <= 0 and not is_sure:
            continue
        form.note(
            "some parts are taken to have been renewed between the installation and the start of "
            "the log, so their ages are estimated. If none was, give --original-parts."
        )
        parts = Inherited(lives[first], own.exposure / own.failures)
        ages = np.where(lives.failed[first], parts.drawn_ages(*law), parts.expected_ages(*law))
        share[first] = np.clip(ages, (time - entry)[first], time[first]) / time[first]
        mine = rows[life_of]
        planned = np.mean(~spans.failed[mine & history.renewed])
        if planned < _LITTLE and not spans.repairs[mine].any():
            inherited[first] = True
        else:  # the plan and the repairs before the log are unknown, so only young machines count
            used[first] = cumulative_hazard(entry[first], *law) < _LITTLE
    spans = replace(spans, count=spans.count * used[life_of], inherited=inherited[life_of])
    return spans, share[life_of]
