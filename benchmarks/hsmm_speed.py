"""The time of one EM iteration of `hsmm`, how it scales, and the same iteration in himap.

    python benchmarks/hsmm_speed.py                  # scaling, on synthetic coupons
    python benchmarks/hsmm_speed.py --himap          # also on himap's FD001 series
    python benchmarks/hsmm_speed.py --himap --peer   # and himap itself, which takes over a minute

himap is no dependency of mendgym: `pip install himap==1.4.0` beside it in a spare environment.
Times are CPU seconds after compilation.
"""

import argparse
import contextlib
import io
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Sequence

import numpy as np

from mendgym.data import History, make_coupons
from mendgym.prognostics.semimarkov.hsmm import broad_gaussian
from mendgym.prognostics.semimarkov.learning import Series, em_step, first_guess

STATES, DURATIONS = 6, 200


def iteration(units: Sequence[History], width: float) -> Callable[[], object]:
    """A whole first iteration, E-step and M-step, with non-parametric durations."""
    span = np.ptp(np.concatenate([unit.signals[:, 0] for unit in units]))
    series = Series.of(units, [unit.signals[:, 0] / span for unit in units], width)
    guess = first_guess(series, broad_gaussian(STATES), STATES, width, age_dependent=False)
    return lambda: em_step(series, guess, False, np.ones(len(units)))


def seconds(*works: Callable[[], object]) -> np.ndarray:
    """The median time of each. They take turns, so that a busy spell slows them alike."""
    times = np.empty((12, len(works)))
    for turn, index in np.ndindex(times.shape):
        start = time.process_time()
        works[index]()
        times[turn, index] = time.process_time() - start
    return np.median(times[1:], axis=0)


def peak_megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def scaling() -> None:
    coupons, counts = make_coupons(800, interval=100), (80, 800)
    steps = [iteration(coupons[:count], 100) for count in counts]
    found = np.c_[seconds(*steps), list(map(peak_megabytes, steps))]
    for count, (took, memory) in zip(counts, found, strict=True):
        print(f"{count} coupons: {took * 1e3:.0f} ms, {memory:.1f} MB at the peak")
    time_ratio, memory_ratio = found[1] / found[0]
    print(f"ten times the units: {time_ratio:.1f}× the time, {memory_ratio:.1f}× the memory")


def beside_himap(run_peer: bool) -> None:
    from himap.base import GaussianHSMM
    from himap.utils import load_data_cmapss

    series = load_data_cmapss(obs_state_len=5, f_value=21)[0]
    units = [History(name, np.arange(len(s)), np.array(s)) for name, s in series.items()]
    # One cell a cycle, as in himap. A stay may last a whole life here, and 200 cycles there.
    ours = seconds(iteration(units, 1.0))[0]
    print(f"mendgym, {len(units)} FD001 units, {STATES} states: {ours * 1e3:.1f} ms")
    if not run_peer:
        return

    class Timed(GaussianHSMM):
        """Times the iteration alone, without the start before it or the BIC after it."""

        def _check(self) -> None:
            super()._check()
            self.started = time.process_time()

        def bic(self, train: object) -> None:
            self.took = time.process_time() - self.started

    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        options = {"n_iter": 1, "f_value": 21, "obs_state_len": 5, "results_parent_path": folder}
        Timed(STATES, DURATIONS, **options).fit({"traj_0": series["traj_0"]})  # compiles
        theirs = Timed(STATES, DURATIONS, **options).fit(series).took
    print(f"himap, {DURATIONS} durations: {theirs:.1f} s, which is {theirs / ours:.0f}× as long")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--himap", action="store_true", help="time mendgym on himap's series")
    parser.add_argument("--peer", action="store_true", help="with --himap, time himap too")
    arguments = parser.parse_args()
    scaling()
    if arguments.himap:
        beside_himap(arguments.peer)
