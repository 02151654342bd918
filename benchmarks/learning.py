"""Learning from records, on synthetic sites: its posterior beside PyMC's, and a plan's time.

python benchmarks/learning.py pymc
python benchmarks/learning.py speed [--times 1 10] [--more-types] [--episodes 0]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from mendgym.life import ageing, posterior
from mendgym.life.defect_likelihood import Likelihood
from mendgym.problem.plant import read_plant

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.life.sites import Kind, export, save, weibull

LEVELS = [0.05, 0.5, 0.95]
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def bearing(name, count, every=28):
    def signals(progress, age, chance):
        return {"Velocity": 2 + 9 * progress + chance.normal(0, 0.4)}

    law = {"random_life": 5000, "warning": lambda chance: 130 * chance.weibull(4), "every": every}
    return Kind(
        name,
        count,
        weibull(2, 450),
        signals=signals,
        alarm=lambda read: read["Velocity"] > 7,
        **law,
    )


def show(title, names, quick, exact):
    print(f"\n{title}: 5, 50 and 95 % of the quick posterior, and of PyMC's")
    for name, *both in zip(names, quick.T, exact.T, strict=True):
        ends = (" ".join(f"{x:8.4g}" for x in np.quantile(own, LEVELS)) for own in both)
        print(f"  {name:14}", "   |".join(ends))


def check_ageing(count):
    """With the exact likelihood, written apart, and NUTS."""
    import pymc as pm

    own = read_plant(export(Kind("a", count, weibull(3, 1100), random_life=4000))).learned.types[0]
    fit = ageing.Families(ageing.Exposure(own.service, own.size, 0), {}, np.zeros((0, 2)))
    sample, prior = fit.samples([])["age and chance"], fit.prior([0, 1, 2])
    spans = own.service.spans[own.service.spans.time > 0]
    with pm.Model():
        logs = pm.StudentT("logs", nu=5, mu=prior.centre, sigma=prior.spread)
        shape, scale, random = (pm.math.exp(logs[i]) for i in range(3))
        hazard = shape / scale * (spans.time[spans.failed] / scale) ** (shape - 1) + 1 / random
        so_far = (spans.time / scale) ** shape + spans.time / random
        pm.Potential("lives", pm.math.log(hazard).sum() - so_far.sum())
        trace = pm.sample(
            1500, tune=700, chains=1, random_seed=0, target_accept=0.9, progressbar=False
        )
    quick = np.exp(sample.points[posterior.resample(sample.weights)])
    exact = np.exp(trace.posterior["logs"].values[0])
    show(f"Age and chance, {own.law.failures} failures", ageing.LAW, quick, exact)


def check_defects(count):
    """The same likelihood, sampled by Metropolis's rule. This checks Laplace's approximation."""
    import pymc as pm
    import pytensor.tensor as pt
    from pytensor.compile.ops import as_op

    own = read_plant(export(bearing("a", count)), settings={"failure_level": 11}).learned.types[0]
    fit, root = own.fit, np.linalg.cholesky(own.fit.peak.covariance)
    likelihood = Likelihood(fit.lives, fit.peak.values)

    @as_op(itypes=[pt.dvector], otypes=[pt.dscalar])
    def log_posterior(steps):
        values = fit.peak.values + root @ steps
        distance = (values - fit.prior.centre) / fit.prior.spread
        return np.array(likelihood.scored(values)[0] - distance @ distance / 2)

    with pm.Model():
        pm.Potential("records", log_posterior(pm.Flat("steps", shape=len(root))))
        step = pm.DEMetropolisZ(scaling=0.5, proposal_dist=pm.NormalProposal)
        trace = pm.sample(5000, tune=1000, step=step, chains=1, random_seed=0, progressbar=False)
    points = fit.peak.draws(), fit.peak.values + trace.posterior["steps"].values[0] @ root.T
    names = [*ageing.LAW, "warning_days", "warning_spread", "sign_growth", "early_defects"]
    laws = (np.transpose([fit.columns(own)[name] for name in names]) for own in points)
    show(f"A defect, {len(fit.lives.end)} lives", names, *laws)


def speed(times, more_types, episodes):
    """`mendgym plan` from start to exit, on 240 assets of 12 types with 5 years of records."""
    for factor in times:
        types, size = (6 * factor, 1) if more_types else (6, factor)
        kinds = [bearing(f"b{i}", 24 * size) for i in range(types)]
        kinds += [Kind(f"s{i}", 16 * size, weibull(3, 600), pm=400) for i in range(types)]
        tables = export(*kinds)
        tables["settings"] |= {"horizon": 364, "inspection_cost": 30}
        tables["slots"] = [{"day": 0, "every": 14, "capacity": 999 * factor}]
        with tempfile.TemporaryDirectory() as folder:
            words = ["plan", save(tables, Path(folder, "site")), "--out", f"{folder}/plan"]
            words += [] if episodes is None else ["--episodes", episodes]
            start = time.perf_counter()
            plan = subprocess.Popen([sys.executable, "-m", "mendgym", *words], **QUIET)
            _, plan.returncode, used = os.wait4(plan.pid, 0)
        assert not plan.returncode
        print(
            f"{len(tables['assets']):,} assets, {len(tables['readings']):,} readings: "
            f"{time.perf_counter() - start:.1f} s, {used.ru_utime + used.ru_stime:.1f} CPU s, "
            f"{used.ru_maxrss / 1024:.0f} MB"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["pymc", "speed"])
    parser.add_argument("--times", type=int, nargs="+", default=[1, 10])
    parser.add_argument("--more-types", action="store_true", help="and not larger ones")
    parser.add_argument("--episodes", help="as for mendgym plan")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.what == "speed":
        speed(arguments.times, arguments.more_types, arguments.episodes)
    else:
        check_ageing(3)
        check_ageing(30)
        check_defects(10)
