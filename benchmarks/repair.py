"""The table of docs/repair.md: recoveries read from forecasts of synthetic coupons."""

import numpy as np

from mendgym.data import make_coupons, make_repair_records
from mendgym.evaluation.statistics import mean_interval
from mendgym.prognostics import fit
from mendgym.repair import records_from_forecasts

CAMPAIGN = {"n_units": 40, "seed": 1, "repairs": 3}


def main() -> None:
    read = records_from_forecasts(fit(make_coupons(30), "hsmm"), make_coupons(**CAMPAIGN))
    true = make_repair_records(**CAMPAIGN)
    print("| Repair | True mean recovery | From forecasts, with 95 % interval | RMSE of a record |")
    for earlier, name in enumerate(("first", "second", "third")):
        own, truth = (records.recovery[records.repairs == earlier] for records in (read, true))
        half, rmse = np.ptp(mean_interval(own)) / 2, np.sqrt(np.mean((own - truth) ** 2))
        print(f"| {name} | {truth.mean():.2f} | {own.mean():.2f} ± {half:.2f} | {rmse:.2f} |")


if __name__ == "__main__":
    main()
