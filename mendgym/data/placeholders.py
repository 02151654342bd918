"""Numbers that a logger writes where it has no reading, such as -999."""

import numpy as np

_NINES = [99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 9999999]
CODES = np.r_[_NINES, np.negative(_NINES), -999.25, 32767, -32767, -32768, 65535]
ZERO_GAP = 0.25  # a 0 is no reading if it lies so many times their range from the real ones


def placeholders(values: np.ndarray) -> np.ndarray:
    """The placeholders among a signal's readings: values that stand far from all the others.

    Each is a usual code, or else a value that is rare and yet comes again exactly, as 0 may.
    """
    values = values[~np.isnan(values)]
    distinct, counts = np.unique(values, return_counts=True)
    extreme = (distinct == distinct[:1]) | (distinct == distinct[-1:])
    rare = (counts < 0.05 * len(values)) & ((extreme & (counts > 1)) | (distinct == 0))
    suspects = distinct[np.isin(distinct, CODES) | rare]
    others = values[~np.isin(values, suspects)]
    if not len(others):
        return suspects[:0]
    if not np.ptp(others):
        return suspects[np.isin(suspects, CODES)]
    low, high = np.quantile(others, [0.002, 0.998], method="nearest")
    gap = np.maximum(low - suspects, suspects - high) / ((high - low) or np.ptp(others))
    # A signal may run away at failure, but it does not run to a code or to exactly 0.
    return suspects[gap > np.select([suspects == 0, np.isin(suspects, CODES)], [ZERO_GAP, 1.5], 30)]
