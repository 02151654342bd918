"""Three claims of the papers, put to the test on other data than theirs.

    MENDGYM_DATA=FOLDER python benchmarks/prognostics_claims.py [sbsm] [slhsmm] [repair]

Each takes under a minute. The coupons are synthetic.
"""

import argparse
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mendgym.data import History, make_coupons, make_repair_records, read_histories
from mendgym.prognostics import RULForecast, fit
from mendgym.prognostics.metrics import score_units
from mendgym.repair import fit_recovery, records_from_forecasts


def mean_and_interval(values: np.ndarray, digits: int) -> str:
    """With a 95 % bootstrap interval."""
    low, high = np.quantile(
        np.random.default_rng(0).choice(values, (2000, len(values))).mean(axis=1), [0.025, 0.975]
    )
    return f"{values.mean():,.{digits}f} ({low:,.{digits}f} to {high:,.{digits}f})"


def report(
    units: Sequence[History], forecasts: dict[str, Sequence[RULForecast]], digits: int
) -> None:
    """Means over units, and each model's RMSE less that of the first on the same unit."""
    first = None
    for name, own in forecasts.items():
        scores = [score_units([unit], [f]) for unit, f in zip(units, own, strict=True)]
        rmse, crps, coverage = np.array([[s["rmse"], s["crps"], s["coverage"]] for s in scores]).T
        first = rmse if first is None else first
        print(
            f"  {name:32} RMSE {rmse.mean():,.{digits}f}  CRPS {crps.mean():,.{digits}f}  "
            f"coverage {coverage.mean():.0%}  difference {mean_and_interval(rmse - first, digits)}",
            flush=True,
        )


def sbsm() -> None:
    """Ten unrepaired coupons to learn from, and scores from the repair on, as in the paper."""
    training = make_coupons(10, seed=1)
    network, chain = fit(training, "cnn"), fit(training, "sbsm", step_back=0)
    for kind, mean, std in (("thin", 1.05, 0.02), ("thick", 1.3, 0.05)):
        print(f"{kind} repairs, which slow the crack {mean} times and do not shorten it")
        test = make_coupons(40, seed=2, repairs=1, recovery=0, slowdown=mean)
        models = {
            "cnn": network,
            "sbsm": chain.with_repair(mean, std),
            "sbsm, expecting no effect": chain.with_repair(1.0, 0.0),
        }
        report(test, {name: model.predict_all(test) for name, model in models.items()}, 0)


def slhsmm() -> None:
    """The five shortest and five longest lives of FD001's train file, held out from the rest."""
    data = Path(os.environ.get("MENDGYM_DATA", "data"))
    engines = read_histories(data / "cmapss" / "train_FD001.txt")
    by_life = [unit.unit for unit in sorted(engines, key=len)]
    training = engines.select(by_life[5:-5])
    models = {
        "nhhsmm": fit(training, "nhhsmm"),
        "slhsmm": fit(training, "slhsmm"),
        "slhsmm, continually": fit(training, "slhsmm", adapt="continually"),
        "gpr": fit(training, "gpr"),
    }
    # The paper has three working states and a failed one, so its last begins much earlier.
    as_printed = {
        f"{name}, 3 states": fit(training, name, states=3) for name in ("nhhsmm", "slhsmm")
    }
    for kind, names in (("shortest", by_life[:5]), ("longest", by_life[-5:])):
        test = engines.select(names)
        print(f"the {kind} lives: {', '.join(str(len(unit)) for unit in test)} cycles")
        for group in (models, as_printed):
            forecasts = {name: model.predict_all(test) for name, model in group.items()}
            report(test, forecasts, 1)
            print("  and in the last 20 cycles, about where slhsmm adapts by default:")
            ends = [replace(u, time=u.time[-20:], signals=u.signals[-20:]) for u in test]
            report(ends, {name: [f[-20:] for f in own] for name, own in forecasts.items()}, 1)


def repair() -> None:
    """Recoveries read from a model's forecasts, then the RUL after other coupons' repairs."""
    training = make_coupons(10, seed=1)
    repaired, truth = make_coupons(20, seed=3, repairs=1), make_repair_records(20, seed=3)
    later, outcome = make_coupons(60, seed=4, repairs=1), make_repair_records(60, seed=4)
    print(f"true recoveries: mean {truth.recovery.mean():.2f}, std {truth.recovery.std():.2f}")
    errors = []
    for name in ("hsmm", "gbdt"):
        model = fit(training, name)
        records = records_from_forecasts(model, repaired)
        recovery, after = fit_recovery(records), []
        for unit in later:
            past = model.predict(unit.head(int(np.searchsorted(unit.time, unit.repairs[0]))))
            life = past.time[-1] + past.mean[-1]
            before = life - unit.repairs[0]
            after.append(recovery.rul_after(before, past.std[-1], life, forecast=past))
        mean, std = np.transpose(after)
        errors.append(np.abs(mean - outcome.rul_after))
        print(
            f"  {name}: recovery {recovery.mean:.2f} ± {recovery.std:.2f}, correlation with the "
            f"true ones {np.corrcoef(records.recovery, truth.recovery)[0, 1]:.2f}; "
            f"RUL after repair: MAE {errors[-1].mean():,.0f}, "
            f"coverage {np.mean(errors[-1] <= 1.96 * std):.0%}"
        )
    print(f"  MAE of gbdt less that of hsmm: {mean_and_interval(errors[1] - errors[0], 0)}")


if __name__ == "__main__":
    claims = {"sbsm": sbsm, "slhsmm": slhsmm, "repair": repair}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("claims", nargs="*", default=list(claims), metavar="CLAIM")
    for claim in parser.parse_args().claims:
        claims[claim]()
