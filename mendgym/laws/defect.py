"""The law of a part that is sound, then has a defect whose sign grows, and then fails.

It is Christer's delay-time model. The defect begins at a Weibull age, and the warning time that
follows is Weibull too. A job removes the defect, and a repair also turns the age back.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gamma

from mendgym.compiling import Array, Record, inlined, lean
from mendgym.laws import chance, defect_outlook, signs
from mendgym.laws import defect_belief as belief
from mendgym.laws.contract import Cohort, Law
from mendgym.laws.doubts import draw_doubts
from mendgym.laws.luck import draw_luck, hazard_at, job_count
from mendgym.laws.records import INSPECT, KNOWN, LIVING, REPAIR, REPLACE, RESTING
from mendgym.laws.recovery import recovery, repaired_age
from mendgym.laws.wear import shock_rate, size_of, strike, wear_down

_STATED = ("warning_days", *signs.DEFAULTS, *signs.SIGN_DEFAULTS, *signs.RARER)
TOP_LEVEL = 1.25  # an observation shows the share of the way to here that is left, as an RUL
_UNSEEN = 0.6  # a sign that grows is hidden in the noise at first, which shortens the interval
_REFRESH = 0.06  # of a warning time. Working out the RUL each day would be most of a simulation.
_USUAL_DEFECTS, _USUAL_READINGS = 33, 8  # from which the grid learns how sure readings make one


@dataclass(frozen=True)
class Defect(Law):
    """Its numbers are the asset's columns `warning_days`, `weibull_scale` and their like."""

    has_readings, can_be_planned, stencil_size = True, True, defect_outlook.STENCIL_SIZE
    belief, usual_nodes, effort = (("known", KNOWN),), 1400, 5

    def take_rows(self, assets: Any, rows: Sequence[Any]) -> None:
        for name in _STATED:
            assets[name] = [getattr(row, name) or 0 for row in rows]
        for name in signs.RARER:  # a mere find has no level
            assets[name] *= assets.sign_growth > 0
        assets.weibull_scale /= size_of(assets) ** (1 / assets.weibull_shape)
        # A doubted onset is believed to be the Weibull whose logarithm has the mixture's moments.
        width = np.hypot(1 / assets.weibull_shape, assets.life_doubt * math.sqrt(6) / math.pi)
        shift = np.exp(np.euler_gamma * (width - 1 / assets.weibull_shape))
        assets.onset_shape, assets.onset_scale = 1 / width, assets.weibull_scale * shift
        assets.onset_mean = assets.onset_scale * gamma(1 + width)
        assets.warning_shape = belief.shape_for(assets.warning_spread)
        assets.warning_scale = assets.warning_days / gamma(1 + 1 / assets.warning_shape)
        assets.memoryless = (assets.warning_shape == 1) & (assets.sign_growth == 0)
        assets.shock_rate = shock_rate(assets)
        readings = [
            (i, row.age - days, value if isinstance(value, bool) else signs.level_of(row, value))
            for i, row in enumerate(rows)
            for days, value in reversed(signs.parse_readings(row.past_readings))
        ]
        place, age, level = np.array(readings, float).reshape(-1, 3).T
        level = belief.without_creep(assets.reading_drift[place.astype(int)], age, level)
        _replay(np.asarray(assets), np.column_stack([place, age, level]))
        assets.unforeseen = assets["today"]["chance"] <= 0.5

    def complete_terms(self, assets: Any) -> None:
        # About what a reading leaves unknown of the days that a defect has left.
        error = np.hypot(assets.reading_noise, assets.reading_offset) + assets.warning_spread / 4
        share = np.where(assets.sign_growth, error, np.inf).clip(max=assets.warning_spread)
        assets.rul_std = np.minimum(share * assets.warning_days, assets.life / 4)
        assets.settled_variance = assets.rul_std**2
        # The delay-time model's best interval, where few defects fail between two inspections.
        shape, scale = assets.warning_shape, assets.warning_scale
        price = (assets.inspection_cost + 1e-9) / (assets.failure_cost + 1e-9) * assets.onset_mean
        best = scale * (price * (1 + 1 / shape) / scale) ** (1 / (1 + shape))
        assets.usual_interval = best * assets.detection * np.where(assets.sign_growth, _UNSEEN, 1)

    def step(self, cohort: Cohort, assets: Array, episodes: Array, parts: Array) -> None:
        _step.on_trust(cohort.members, assets, episodes, parts)

    def begin(self, cohort: Cohort, assets: Array, beliefs: Array) -> None:
        own, known = cohort.members[0], assets["known"][cohort.members[0]]
        cohort.state["known"][:, own] = known
        levels = np.pad(known["levels"], [(0, 0), (2, 0)], constant_values=np.nan)
        for name, back in (("sign", 1), ("sign_before", 0)):
            beliefs[name][:, own] = levels[np.arange(len(known)), known["logged"] + back]
        beliefs["since_service"][:, own] = assets["age"][own]
        beliefs["days_unread"][:, own] = assets["age"][own] - known["age"]
        _follow.on_trust(own, assets, beliefs, cohort.state, 0)

    def follow(self, cohort: Cohort, assets: Array, beliefs: Array, news: Array, days: int) -> None:
        _follow.on_trust(cohort.members[0], assets, beliefs, cohort.state, days)

    def look_ahead(self, cohort: Cohort, assets: Array, beliefs: Array, *asked: Array) -> None:
        own, states = cohort.members[0], cohort.state
        if not cohort.cache:
            cohort.cache["scratch"] = defect_outlook.blank_scratch()
            if beliefs["node"].any():  # the planner is building its tables
                asset, nodes = assets.view(np.recarray)[0], beliefs["node"] - 1
                known, ages = defect_outlook.nodes_of(asset, asked[1][0], _usual_defects(asset))
                states["known"], beliefs["age"] = known[nodes], ages[nodes]
                _follow.on_trust(own, assets, beliefs, states, 0)
        scratch, order = cohort.cache["scratch"], np.argsort(asked[0]["episode"], kind="stable")
        defect_outlook.look_ahead.on_trust(own, assets, beliefs, states, scratch, order, *asked)

    def grid(self, asset: Record, gap: float, longest_rul: float) -> np.ndarray:
        return defect_outlook.grid_of(asset, gap, _usual_defects(asset)["left"].max())


def _usual_defects(asset: Record) -> np.ndarray:
    """What regular readings leave known of defects that go at the mean pace, at each stage."""
    assets = np.repeat(np.array(asset)[None], _USUAL_DEFECTS)
    assets["age"] = age = min(asset.onset_mean, 50 * asset.warning_days) + 2 * asset.warning_days
    ago = np.linspace(1, 0, _USUAL_READINGS)
    progress = np.linspace(0, 1, _USUAL_DEFECTS)[:, None] - ago
    levels = np.where(progress > 0, np.abs(progress) ** asset.sign_growth, 0)
    columns = np.arange(_USUAL_DEFECTS)[:, None], age - ago * asset.warning_days, levels
    _replay(assets, np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, 3))
    return assets["known"]


def expect_today(assets: Array) -> None:
    """Change the terms so that a defect is there if that is likely, and goes as expected."""
    today = assets["today"]
    today["chance"], today["offset_variance"] = 1 - assets["unforeseen"], 0
    today["scale"], today["shape"] = today["left"], np.inf
    assets["reading_noise"] = assets["reading_offset"] = assets["early_defects"] = 0
    assets["detection"], assets["failure_spread"] = 1, 0


# The belief


@lean
def _replay(assets: Array, readings: Array) -> None:
    """Fill in what is known from the `readings`: an asset's row, an age and a level, in order."""
    n = 0
    for i in range(len(assets)):
        asset, read = assets[i], 0.0
        belief.clear(asset, asset.known, 0.0)
        belief.clear(asset, asset.today, 0.0)
        while n < len(readings) and readings[n, 0] == i:
            read, level = max(readings[n, 1], 0.0), min(readings[n, 2], TOP_LEVEL)
            belief.log_reading(asset.known, read, level)
            belief.log_reading(asset.today, read, level)
            n += 1
        asset.life = belief.expect(asset, asset.today, 0.0)[0]
        if asset.known.logged:
            belief.weigh(asset, asset.known, read)
        belief.weigh(asset, asset.today, asset.age)
        waited = belief.days_waited(asset.known, asset.age)
        asset.rul_mean = belief.expect(asset, asset.known, waited)[0]


@lean
def _follow(members: Array, assets: Array, beliefs: Array, states: Array, days: int) -> None:
    """With no `days`, there is no news."""
    for b in range(len(beliefs)):
        for i in range(len(assets)):
            if not members[i] or (days and not beliefs[b, i].has_news):
                continue
            asset, c, known = assets[i], beliefs[b, i], states[b, i].known
            if days and (c.last_job == REPAIR or c.last_job == REPLACE):
                belief.clear(asset, known, max(0.0, c.age - c.worked))
                c.sign = c.sign_before = math.nan
            if days and not (c.failed or math.isnan(c.reading)):
                c.sign_before, c.sign = c.sign, TOP_LEVEL * (1 - c.reading / asset.life)
                level = belief.without_creep(asset.reading_drift, c.age, c.sign)
                belief.log_reading(known, c.age, level)
                belief.weigh(asset, known, c.age)
            unread, period = c.age - known.age, _REFRESH * asset.warning_days
            if 0 < days < unread - 0.01 and unread // period == (unread - days) // period:
                c.rul = max(0.0, c.rul - c.defect_chance * c.worked)
            else:
                waited = belief.days_waited(known, c.age)
                c.rul, c.std, c.defect_chance = belief.expect(asset, known, waited)


# The sampling half. A part's `life` is its warning time, and its `error` its lasting offset.


@lean
def _step(members: Array, assets: Array, episodes: Array, parts: Array) -> None:
    for b in range(len(episodes)):
        episode = episodes[b]
        for i in range(parts.shape[1] if episode.phase != RESTING else 0):
            if not members[episode.rules, i]:
                continue
            asset, part, key = assets[episode.rules, i], parts[b, i], episode.key
            if episode.phase == LIVING:
                _live(asset, key, episode.day, part)
            else:
                _start(asset, key, part)
            # Until a defect begins, the end value goes by the age, which adds no luck to the cost.
            left = max(part.rul, 0.0)
            if left > part.life:
                left = belief.mean_left(part.age, asset.onset_mean, asset.onset_shape)
                left += asset.warning_days
            part.used = asset.life - belief.cut_short(asset, left)


@inlined
def _live(asset: Record, key: np.uint64, step: int, part: Record) -> None:
    if part.action == REPAIR or part.action == REPLACE:
        share = 1.0
        if part.action == REPAIR:
            share = recovery(asset, key, asset.number, part.replacements, part.repairs - 1)
        part.age, part.estimate = repaired_age(part.age, share), asset.life
        _draw_sound(asset, key, part)
    wear_down(part, 1.0 * (part.up_until - part.up_from))
    strike(asset, key, step, part)
    part.age += part.up_until - part.up_from
    if asset.monitored or part.action == INSPECT:
        level = asset.reading_noise * chance.normal(key, chance.ERROR, asset.number, step)
        if chance.uniform(key, chance.DETECTION, asset.number, step) < asset.detection:
            level += _sign_of(asset, key, part)
        level += part.error
        level += (1 - level) * belief.creep(asset.reading_drift, part.age)
        part.estimate = asset.life * (1 - level / TOP_LEVEL)


@lean
def _sign_of(asset: Record, key: np.uint64, part: Record) -> float:
    sign = belief.sign_at(asset, min(1 - part.rul / part.life, 1.0))
    if sign and asset.failure_spread:
        z = chance.normal(key, chance.GAIN, asset.number, job_count(asset, part))
        sign *= 1 + asset.failure_spread * z
    return sign


@lean
def _draw_sound(asset: Record, key: np.uint64, part: Record) -> None:
    count, scale = job_count(asset, part), asset.weibull_scale * part.life_factor
    hazard = hazard_at(draw_luck(asset, key, chance.AGEING, chance.GROUP_AGEING, count))
    delay = -math.log(chance.uniform(key, chance.WARNING, asset.number, count))
    part.life = belief.days_until(delay, 0.0, asset.warning_scale, asset.warning_shape)
    part.rul = part.life + belief.days_until(hazard, part.age, scale, asset.weibull_shape)
    part.error = asset.reading_offset * chance.normal(key, chance.OFFSET, asset.number, count)
    if count and chance.uniform(key, chance.START, asset.number, 1 + count) < asset.early_defects:
        part.rul = part.life


@lean
def _start(asset: Record, key: np.uint64, part: Record) -> None:
    """Draw from what is believed today."""
    draw_doubts(asset, key, part)
    _draw_sound(asset, key, part)
    today, z = asset.today, chance.normal(key, chance.OFFSET, asset.number, 0)
    part.error = today.offset + math.sqrt(today.offset_variance) * z
    if chance.uniform(key, chance.START, asset.number, 0) < today.chance:
        hazard = -math.log(chance.uniform(key, chance.START, asset.number, 1))
        part.rul = today.scale * hazard ** (1 / today.shape)
        progress = today.progress + today.slope * (part.rul - today.left)
        part.life = part.rul / (1 - min(max(progress, 1e-3), 0.999))
        # Whatever its gain and progress, its next reading goes on from the last.
        jump = _sign_of(asset, key, part) - belief.sign_at(asset, today.progress)
        variance = asset.failure_spread**2
        part.error -= jump * variance / (variance + asset.reading_noise**2 + 1e-12)
