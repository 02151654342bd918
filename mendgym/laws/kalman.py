"""The belief about a part whose RUL is estimated.

A Kalman filter follows (RUL, the part's life, the estimate's error) through ageing, repairs and
replacements. Replayed forecasts are filtered already, and are taken as they come. A NaN in place
of an estimate means that nothing was measured, so the belief only ages and widens.
"""

import math

from mendgym.compiling import Record, inlined, lean, record
from mendgym.laws.chance import normal_cdf
from mendgym.laws.records import HOLD, REPAIR, REPLACE
from mendgym.laws.recovery import expected_recovery, repaired_rul
from mendgym.laws.wear import error_drift, life_scatter

# r, l, e and the pairs are the filter's means and covariances. `rul` and `std` also use that the
# component still works, and count from the failure threshold. `nominal` is a new part's mean life.
FLOATS = (
    *("r", "l", "e", "rr", "rl", "re", "ll", "le", "ee"),
    *("rul", "std", "estimate", "spread", "nominal", "nominal_variance", "since_service"),
)
COUNTS = ("repairs", "repairs_left", "replacements_left", "failed", "unmeasured")
COMPONENT = record(FLOATS, COUNTS)

_TINY = 1e-6


@lean
def risk(rules: Record, c: Record, days: float) -> float:
    """The chance that a component that works today fails within `days`, if left alone."""
    std = math.sqrt(c.rr + _TINY)
    z = max((c.r - rules.failure_threshold) / std, -5.0)
    return 1 - normal_cdf(z - days / std) / normal_cdf(z)


@lean
def risk_when_watched(rules: Record, c: Record, days: int, doubt: float, learning: float) -> float:
    """`risk`, where readings bring the doubt down to `doubt`, at the rate `learning` per day."""
    now = math.sqrt(c.rr + _TINY)
    margin = max(c.r - rules.failure_threshold, -4 * now)
    std = min(now, doubt) + max(0.0, now - doubt) * math.exp(-learning * days)
    return 1 - normal_cdf((margin - days) / std) / max(normal_cdf(margin / std), 1e-300)


@lean
def after_job(rules: Record, c: Record, action: int) -> tuple[float, float]:
    """The mean and the standard deviation of `rul` just after this action today."""
    if action == HOLD:
        return c.rul, c.std
    if action == REPLACE:
        mean, variance, _ = _next_life(rules, c)
        return mean - rules.failure_threshold, math.sqrt(variance + _TINY)
    share, scatter = expected_recovery(rules, c.repairs)
    life = max(c.rul, c.l - rules.failure_threshold)
    variance = _blend(c, share, c.std**2) + (scatter * (life - c.rul)) ** 2
    return repaired_rul(c.rul, life, share), math.sqrt(max(variance, _TINY))


@lean
def surprise(c: Record) -> float:
    """By how many days today's estimate exceeds the filter's. It is 0 if there is none."""
    return 0.0 if c.unmeasured else c.estimate - c.r


@lean
def _blend(c: Record, share: float, rul_variance: float) -> float:
    """The variance of the RUL once it has moved this share of the way to the life."""
    return (1 - share) ** 2 * rul_variance + 2 * share * (1 - share) * c.rl + share**2 * c.ll


@lean
def _above(z: float) -> tuple[float, float]:
    """The mean and the loss of variance of a standard normal that is known to exceed z."""
    if z < -6:
        return 0.0, 0.0
    mean = z + 1 / z - 2 / z**3 if z > 20 else 0.3989422804 * math.exp(-z * z / 2) / normal_cdf(-z)
    return mean, min(1.0, mean * (mean - z))


@lean
def _next_life(rules: Record, c: Record) -> tuple[float, float, float]:
    # Where the nominal life is not shown, the old part's life says something about it.
    scatter = life_scatter(rules, c.nominal) ** 2
    kept = c.nominal_variance / (c.nominal_variance + scatter + _TINY)
    variance = kept**2 * c.ll + (1 + kept) * scatter
    return c.nominal + kept * (c.l - c.nominal), variance, kept


@lean
def _condition(c: Record, sigma: float, shift: float, shrink: float) -> None:
    """Move y = r + sigma e by `shift` standard deviations, and take `shrink` off its variance."""
    scale = 1 / math.sqrt(c.rr + 2 * sigma * c.re + sigma**2 * c.ee + _TINY)
    by_r = (c.rr + sigma * c.re) * scale
    by_l = (c.rl + sigma * c.le) * scale
    by_e = (c.re + sigma * c.ee) * scale
    c.r += by_r * shift
    c.l += by_l * shift
    c.e += by_e * shift
    c.rr = max(0.0, c.rr - shrink * by_r * by_r)
    c.rl -= shrink * by_r * by_l
    c.re -= shrink * by_r * by_e
    c.ll = max(0.0, c.ll - shrink * by_l * by_l)
    c.le -= shrink * by_l * by_e
    c.ee = max(0.0, c.ee - shrink * by_e * by_e)


@lean
def begin(rules: Record, c: Record, shown_nominal: float) -> None:
    """Believe what the rules say of a part before its first reading."""
    c.nominal, c.nominal_variance = shown_nominal, 0.0
    if math.isnan(shown_nominal):
        c.nominal = (rules.life_low + rules.life_high) / 2
        c.nominal_variance = (rules.life_high - rules.life_low) ** 2 / 12
    c.l, c.ll = c.nominal, c.nominal_variance + life_scatter(rules, c.nominal) ** 2
    share = (rules.start_low + rules.start_high) / 2
    share_variance = (rules.start_high - rules.start_low) ** 2 / 12
    c.r, c.rl = share * c.l, share * c.ll
    c.rr = share**2 * c.ll + share_variance * (c.l**2 + c.ll)
    if rules.from_status:  # the user's estimate is all that is known
        c.rr, c.rl = (100 * rules.days_scale) ** 2, 0.0
    c.e, c.re, c.le, c.ee = 0.0, 0.0, 0.0, 1.0
    c.since_service = (1 - share) * c.nominal
    is_known = rules.repairs_low == rules.repairs_high
    c.repairs = rules.repairs_high - c.repairs_left if is_known else 0
    c.unmeasured = 0


@lean
def take_repair(rules: Record, c: Record, earlier: int) -> None:
    """Follow the part through a repair, after so many earlier ones."""
    shift, shrink = _above((rules.failure_threshold - c.r) / math.sqrt(c.rr + _TINY))
    _condition(c, 0.0, shift, shrink)
    c.l = max(c.l, c.r)
    share, scatter = expected_recovery(rules, earlier)
    lost_squared = (c.l - c.r) ** 2 + c.ll - 2 * c.rl + c.rr
    c.r = repaired_rul(c.r, c.l, share)
    c.rr = _blend(c, share, c.rr) + scatter**2 * lost_squared
    c.rl = (1 - share) * c.rl + share * c.ll
    c.re = (1 - share) * c.re + share * c.le


@lean
def take_replacement(rules: Record, c: Record) -> None:
    """Follow the asset to its next part."""
    life, variance, kept = _next_life(rules, c)
    c.r = c.l = life
    c.rr = c.rl = c.ll = variance
    c.re = c.le = kept * c.le


@lean
def take_job(rules: Record, c: Record, action: int) -> None:
    """Follow a fleet's component through this action."""
    if action == REPAIR:
        take_repair(rules, c, c.repairs)
        c.repairs, c.since_service = c.repairs + 1, 0.0
    elif action == REPLACE:
        take_replacement(rules, c)
        c.repairs, c.since_service = 0, 0.0


@lean
def take_wear(rules: Record, c: Record, days: int, worn: float, variance: float) -> None:
    """Follow the part through so many days, in which its RUL fell by `worn`."""
    rho = rules.noise_correlation
    rho, added = error_drift(rho if days == 1 else rho**days)
    c.r -= worn
    c.rr += variance
    c.e *= rho
    c.re *= rho
    c.le *= rho
    c.ee = rho**2 * c.ee + added**2


@lean
def _measure(rules: Record, c: Record) -> None:
    sigma = c.spread
    std = math.sqrt(c.rr + 2 * sigma * c.re + sigma**2 * c.ee + _TINY)
    z = (c.estimate - c.r - sigma * c.e) / std
    if rules.replayed:
        c.r, c.rr, c.rl, c.re = c.estimate, sigma**2, 0.0, 0.0
    elif c.estimate > 0 or (rules.from_status and c.rr > rules.days_scale**2):
        _condition(c, sigma, z, 1.0)
    else:  # an observation cannot show an estimate below zero
        shift, shrink = _above(-z)
        _condition(c, sigma, -shift, shrink)


@lean
def take_reading(rules: Record, c: Record, estimate: float, spread: float) -> None:
    """Take in today's estimate and its spread."""
    if math.isnan(estimate):
        c.unmeasured += 1
    else:
        c.unmeasured, c.estimate, c.spread = 0, estimate, spread
        if not c.failed:
            _measure(rules, c)
    sum_up(rules, c)


@inlined
def sum_up(rules: Record, c: Record) -> None:
    """Work out `rul` and `std`."""
    # Survival cuts the same straight line every day, so it is applied once, to the result.
    std = math.sqrt(c.rr + _TINY)
    shift, shrink = _above((rules.failure_threshold - c.r) / std)
    c.rul = 0.0 if c.failed else max(0.0, c.r + std * shift - rules.failure_threshold)
    c.std = 0.0 if c.failed else std * math.sqrt(1 - shrink)
