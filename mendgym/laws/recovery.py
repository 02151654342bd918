"""What a repair gives back: a share of the life that the part has lost."""

import functools

import numpy as np
from scipy.special import ndtr, ndtri

from mendgym.compiling import Record, formula, inlined
from mendgym.laws import chance
from mendgym.laws.records import RECOVERY_LEVELS

LEVELS = (np.arange(RECOVERY_LEVELS) + 0.5) / RECOVERY_LEVELS


@formula
def recovered_share(first: Record, decay: float, repairs: Record) -> Record:
    """The share after `repairs` earlier ones, where a first repair gives `first` (ppdm Eq. 18)."""
    return first * np.exp(-decay * repairs)


@formula
def repaired_rul(rul: float, life: float, share: float) -> float:
    """The RUL after a repair. Beliefs and the bound rely on it being a straight line in `rul`."""
    return rul + share * (life - rul)


@inlined
def recovery(rules: Record, key: np.uint64, component: int, number: int, repairs: int) -> float:
    """Draw the share for the part that follows `number` replacements."""
    level = chance.uniform(key, chance.RECOVERY, component, (number << 16) | repairs)
    first = rules.recovery_quantiles[int(level * RECOVERY_LEVELS)]
    return recovered_share(first, rules.recovery_decay, repairs)


@inlined
def expected_recovery(rules: Record, repairs: int) -> tuple[float, float]:
    """The mean and the standard deviation of `recovery`."""
    mean = recovered_share(rules.recovery_mean, rules.recovery_decay, repairs)
    high = recovered_share(rules.recovery_mean + rules.recovery_std, rules.recovery_decay, repairs)
    return mean, high - mean


@formula
def repaired_age(age: Record, share: Record) -> Record:
    """The age after a repair, for an asset that is known by its age alone."""
    return age * (1 - np.minimum(share, 1.0))


@functools.lru_cache(256)
def normal_recovery(mean: float, std: float, lowest: float, highest: float) -> np.ndarray:
    """Equally likely values, ascending, of a normal distribution that is cut off at both ends."""
    if std == 0:
        return np.full(RECOVERY_LEVELS, mean)
    low, high = ndtr((np.array([lowest, highest]) - mean) / std)
    return mean + std * ndtri(low + LEVELS * (high - low))
