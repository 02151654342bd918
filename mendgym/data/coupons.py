"""The synthetic example: fatigue cracks in open-hole coupons, watched by noisy sensors."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from mendgym.data.types import Histories, History, RepairRecords
from mendgym.errors import InputError
from mendgym.settings import Settings

CYCLES_PER_DAY = 833

_SIGNALS = ("crack_mm", "strain_ue", "stiffness_kn_mm", "ae_energy_db", "temperature_c")
_MEAN_LIFE, _LOG_LIFE_STD = 23_076, 0.112  # the five unrepaired coupons of ppdm Table B.2
# With these, a crack is 3 mm long after 14,000 cycles of a mean life, as in that table.
_NOTCH_MM, _CRITICAL_MM = 1.0, 12.0
_LIGAMENT_MM = 19.5  # beside a 6 mm hole in a 45 mm coupon
_GRAINS, _GRAIN_SCATTER = 12, 0.2  # stretches of material, each with its own resistance


class _Campaign(Settings):
    n_units: int = Field(ge=1, le=100_000)
    seed: int = Field(ge=0)
    interval: int = Field(250, ge=1)
    noise: float = Field(1.0, ge=0)
    repairs: int = Field(0, ge=0, le=100)
    repair_at: float = Field(14_000, gt=0)
    recovery: float = Field(0.67, ge=0, le=1)
    recovery_std: float = Field(0.1, ge=0)
    decay: float = Field(0.7, ge=0)
    slowdown: float = Field(1.0, gt=0, le=10)


@dataclass(frozen=True)
class _Coupon:
    history: History
    records: list[tuple[float, float, float, int]]


def make_coupons(n_units: int = 30, *, seed: int = 0, **campaign: Any) -> Histories:
    """Synthetic coupons run to failure, with time in load cycles.

    Four signals follow the crack, and `temperature_c` says nothing about it. Keywords:

    - `interval` (250): cycles between rows. `noise` (1): scales the sensors' errors.
    - `repairs` (0): repairs a coupon gets. The first is at `repair_at` (14,000) cycles, and each
      later one when the crack is back at that length.
    - `recovery` (0.67), `recovery_std` (0.1), `decay` (0.7): a repair gives back a normal share of
      the lost life, times exp(−decay n) after n earlier repairs. `recovery=0` gives back none.
    - `slowdown` (1): how many times longer the crack takes to grow once repaired. The thin and
      thick repairs of Salinas-Camus et al. are 1.05 and 1.3.

    A seed fixes each coupon's material, whatever `n_units` and the repairs are.
    """
    coupons = _run(_Campaign(n_units=n_units, seed=seed, **campaign))
    return Histories([coupon.history for coupon in coupons], _SIGNALS)


def make_repair_records(
    n_units: int = 30, *, seed: int = 0, repairs: int = 1, **campaign: Any
) -> RepairRecords:
    """The true RULs around the repairs of `make_coupons` with the same arguments."""
    coupons = _run(_Campaign(n_units=n_units, seed=seed, repairs=repairs, **campaign))
    records = [record for coupon in coupons for record in coupon.records]
    if not records:
        raise InputError("no coupon was repaired: raise repairs, or lower repair_at")
    return RepairRecords(*np.transpose(records))


def _run(campaign: _Campaign) -> list[_Coupon]:
    seeds = np.random.SeedSequence(campaign.seed).spawn(campaign.n_units)
    return [_coupon(f"coupon-{i + 1:02}", campaign, seed) for i, seed in enumerate(seeds)]


def _coupon(name: str, campaign: _Campaign, seed: np.random.SeedSequence) -> _Coupon:
    material, workshop, sensors = (np.random.default_rng(child) for child in seed.spawn(3))
    life = round(_MEAN_LIFE * material.lognormal(-(_LOG_LIFE_STD**2) / 2, _LOG_LIFE_STD))
    resistance = np.r_[0, material.lognormal(0, _GRAIN_SCATTER, _GRAINS).cumsum()]

    # `age` is the cycles after which the unrepaired coupon had the same crack. It moves at
    # 1 / `stretch` per cycle from the latest repair, which left it at `resumed` at time `since`.
    stages = [(0.0, 0.0, 1.0)]
    records: list[tuple[float, float, float, int]] = []
    for earlier in range(campaign.repairs):
        since, resumed, stretch = stages[-1]
        rows = math.ceil((campaign.repair_at - resumed) * stretch / campaign.interval)
        when = since + campaign.interval * max(rows, 1)
        age = resumed + (when - since) / stretch
        if (life - age) * stretch < 1:
            break
        share = _first_recovery(campaign, workshop) * math.exp(-campaign.decay * earlier)
        stages.append((when, age * (1 - share), campaign.slowdown))  # imperfect-repair Eq. 8
        after = (life - age * (1 - share)) * campaign.slowdown  # sbsm Eq. 12
        records.append(((life - age) * stretch, after, life, earlier))

    starts, ages, stretches = np.transpose(stages)
    end = math.ceil(starts[-1] + (life - ages[-1]) * stretches[-1])
    time = np.r_[np.arange(0, end, campaign.interval), end]
    stage = np.searchsorted(starts, time, side="right") - 1
    age_at = ages[stage] + (time - starts[stage]) / stretches[stage]
    damage = np.interp(age_at / life, resistance / resistance[-1], np.linspace(0, 1, _GRAINS + 1))
    signals = _measure(_crack_mm(damage), campaign.noise, sensors)
    return _Coupon(History(name, time, signals, repairs=starts[1:]), records)


def _first_recovery(campaign: _Campaign, rng: np.random.Generator) -> float:
    # Equal room on both sides keeps the mean, and 2.7 deviations are 0.4 at the defaults.
    room = min(2.7 * campaign.recovery_std, campaign.recovery, 1 - campaign.recovery)
    return campaign.recovery + float(np.clip(rng.normal(0, campaign.recovery_std), -room, room))


def _crack_mm(damage: np.ndarray) -> np.ndarray:
    """Paris' law da/dN = C (Δσ √(πa))³, integrated: a^(−1/2) falls linearly with the cycles."""
    return ((1 - damage) * _NOTCH_MM**-0.5 + damage * _CRITICAL_MM**-0.5) ** -2


def _measure(crack: np.ndarray, noise: float, rng: np.random.Generator) -> np.ndarray:
    lost = crack / _LIGAMENT_MM
    clean = np.column_stack(
        [
            crack,
            1400 / (1 - lost) ** 0.5,  # 100 MPa on aluminium, raised beside the crack
            21.5 * (1 - 0.35 * lost**1.5),
            40 + 25 * np.log10(crack),  # energy released a cycle goes with ΔK² da/dN
            np.full_like(crack, 22.0),
        ]
    )
    mounting = rng.normal(0, [0.05, 15, 0.05, 0.7, 1.0])  # one offset a sensor and coupon
    scatter = rng.normal(0, [0.25, 25, 0.12, 2.0, 0.4], clean.shape)
    return np.round(clean + noise * (mounting + scatter), 3)
