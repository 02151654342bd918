"""Run by check_clients.py: the benchmark's interval beside rliable's, on the same scores."""

import numpy as np
from rliable import library, metrics

from mendgym.benchmark.results import interquartile_mean

TOLERANCE = 0.03  # of the interval's width, since both resample at random


def main() -> None:
    generator = np.random.default_rng(0)
    for runs in (3, 10):
        scores = generator.normal(generator.normal(0, 1, 8), 0.5, (runs, 8))
        points, intervals = library.get_interval_estimates(
            {"own": scores}, lambda own: np.array([metrics.aggregate_iqm(own)]), reps=20_000
        )
        score, interval = interquartile_mean(scores.T)
        assert np.isclose(score, points["own"][0])
        assert np.allclose(interval, intervals["own"].ravel(), 0, TOLERANCE * np.ptp(interval))
    print("ok  rliable: gives the benchmark's score and interval")


if __name__ == "__main__":
    main()
