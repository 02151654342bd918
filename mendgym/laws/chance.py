"""Counter-based chance: a draw is a hash of (episode, kind of event, component, count).

No draw depends on how many came before, so two policies on one seed meet the same parts,
slots, errors and recoveries.
"""

import math

import numpy as np
from numba import uint64

from mendgym.compiling import inlined, lean

# Kinds of event are only ever appended, so that old seeds give old episodes.
NOMINAL, PART, START, SIGMA, ERROR, RECOVERY = range(6)
REPAIR_BUDGET, REPLACEMENT_BUDGET, SLOT_COUNT, SLOT_DAY, CAPACITY = range(6, 11)
WEAR, AGEING, CANCELLED, GROUP_START, GROUP_PART, GROUP_AGEING = range(11, 17)
DOUBT, WORLD, DROP, SHOCK = range(17, 21)
WARNING, DETECTION, OFFSET, GAIN = range(21, 25)
OWN_LAWS = 96  # the kinds from here on belong to `Chance`

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_EPSILON = 2.0**-52


@inlined
def scramble(value: np.uint64) -> np.uint64:
    """One step of SplitMix64 (Steele, Lea and Flood 2014)."""
    z = uint64(value) + _GOLDEN
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return z ^ (z >> uint64(31))


@inlined
def _bits(key: np.uint64, kind: int, component: int, count: int) -> np.uint64:
    counter = (uint64(kind) << uint64(56)) | (uint64(component) << uint64(32)) | uint64(count)
    return scramble(uint64(key) + counter * _GOLDEN)


@inlined
def _share(bits: np.uint64) -> float:
    return (np.int64(bits >> uint64(12)) + 0.5) * _EPSILON


@inlined
def uniform(key: np.uint64, kind: int, component: int, count: int) -> float:
    """Uniform on (0, 1), for `component` below 2²⁴ and `count` below 2³²."""
    return _share(_bits(key, kind, component, count))


@inlined
def between(low: float, high: float, share: float) -> float:
    """The point that lies `share` of the way from low to high."""
    return low + (high - low) * share


@inlined
def whole_between(low: int, high: int, share: float) -> int:
    """A whole number from low to high, both included, for a share in (0, 1)."""
    return low + int((high - low + 1) * share)


@lean
def normal_cdf(z: float) -> float:
    """Φ(z)."""
    return 1.0 if z > 6 else 0.5 * math.erfc(-z * 0.7071067811865476)  # within 1e-9


@lean
def normal_quantile(p: float) -> float:
    """Acklam's rational approximation, good to 1e-8."""
    # fmt: off
    if 0.02425 <= p <= 0.97575:
        q = p - 0.5
        r = q * q
        return q * (((((-39.69683028665376 * r + 220.9460984245205) * r - 275.9285104469687) * r
                      + 138.3577518672690) * r - 30.66479806614716) * r + 2.506628277459239) / (
                    ((((-54.47609879822406 * r + 161.5858368580409) * r - 155.6989798598866) * r
                      + 66.80131188771972) * r - 13.28068155288572) * r + 1.0)
    q = math.sqrt(-2.0 * math.log(min(p, 1.0 - p)))
    tail = (((((-0.007784894002430293 * q - 0.3223964580411365) * q - 2.400758277161838) * q
              - 2.549732539343734) * q + 4.374664141464968) * q + 2.938163982698783) / (
             (((0.007784695709041462 * q + 0.3224671290700398) * q + 2.445134137142996) * q
              + 3.754408661907416) * q + 1.0)
    # fmt: on
    return tail if p < 0.5 else -tail


def _ziggurat() -> np.ndarray:
    """The widths of 256 layers of equal area under exp(−z²/2). The lowest includes the tail."""
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(2 * math.pi) * _TAIL_CHANCE
    widths = [area / height, _TAIL]
    for _ in range(254):
        height += area / widths[-1]
        widths.append(math.sqrt(-2 * math.log(height)))
    return np.array([*widths, 0.0])


_TAIL = 3.6541528853610088
_TAIL_CHANCE = 0.5 * math.erfc(_TAIL / math.sqrt(2))
_WIDTHS = _ziggurat()
_HEIGHTS = np.exp(-(_WIDTHS**2) / 2)


@inlined
def _point(bits: np.uint64) -> tuple[np.uint64, float]:
    layer = bits & uint64(255)
    return layer, (np.int64(bits) >> 11) * _EPSILON * _WIDTHS[layer]


@lean
def _normal_near_the_edge(bits: np.uint64) -> float:
    while True:
        layer, z = _point(bits)
        above = layer + uint64(1)
        if abs(z) < _WIDTHS[above]:
            return z
        bits = scramble(bits)
        if layer == 0:
            return math.copysign(normal_quantile(_TAIL_CHANCE * _share(bits)), z)
        if between(_HEIGHTS[layer], _HEIGHTS[above], _share(bits)) < math.exp(-z * z / 2):
            return z
        bits = scramble(bits)


@inlined
def _normal(bits: np.uint64) -> float:
    layer, z = _point(bits)
    return z if abs(z) < _WIDTHS[layer + uint64(1)] else _normal_near_the_edge(bits)


@inlined
def normal(key: np.uint64, kind: int, component: int, count: int) -> float:
    """Standard normal, by the ziggurat method (Marsaglia and Tsang 2000)."""
    return _normal(_bits(key, kind, component, count))


@inlined
def gamma(key: np.uint64, kind: int, component: int, count: int, shape: float) -> float:
    """Gamma with scale 1 (Marsaglia and Tsang 2000)."""
    bits, shrink = _bits(key, kind, component, count), 1.0
    if shape < 1:  # a draw with shape + 1, times a uniform to the power of 1 / shape
        shrink, shape, bits = math.exp(math.log(_share(bits)) / shape), shape + 1, scramble(bits)
    mode = shape - 1 / 3
    slope = 1 / (9 * mode) ** 0.5
    while True:
        z = _normal(bits)
        bits = scramble(bits ^ _GOLDEN)
        cube, level = (1 + slope * z) ** 3, _share(bits)
        if level < 1 - 0.0331 * z**4 and cube > 0:
            return shrink * mode * cube
        if cube > 0 and math.log(level) < z * z / 2 + mode * (1 - cube + math.log(cube)):
            return shrink * mode * cube
        bits = scramble(bits)


@inlined
def poisson(key: np.uint64, kind: int, component: int, count: int, mean: float) -> int:
    """Poisson, by inversion, for a mean of up to 700."""
    level, term, events = uniform(key, kind, component, count), math.exp(-mean), 0
    while level > term > 0:
        level, events = level - term, events + 1
        term *= mean / events
    return events
