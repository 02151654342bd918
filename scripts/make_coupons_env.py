"""Make the forecasts that `mendgym/Coupons-v0` replays, from synthetic coupons.

Run `python scripts/make_coupons_env.py --force` to make the packaged folder anew. That changes
the environment, so its pretrained agent must then be trained again.
"""

import argparse
from pathlib import Path

import numpy as np

from mendgym import InputError, storage
from mendgym.data import CYCLES_PER_DAY, make_coupons
from mendgym.envs import Replay
from mendgym.envs.catalogue import PRESETS
from mendgym.prognostics import out_of_sample

UNITS, SEED = 100, 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=PRESETS["mendgym/Coupons-v0"]["forecasts"])
    parser.add_argument("--force", action="store_true", help="overwrite an existing folder")
    arguments = parser.parse_args()
    try:
        storage.refuse_existing(arguments.out, arguments.force)
    except InputError as error:
        parser.error(str(error))

    coupons = make_coupons(UNITS, seed=SEED)
    replay = Replay.from_forecasts(coupons, out_of_sample(coupons, "hsmm"), CYCLES_PER_DAY)
    replay.save(arguments.out)

    rul = replay.lives[:, None] - np.arange(replay.mean.shape[1])
    error, std = (replay.mean - rul)[rul >= 0], replay.std[rul >= 0]
    print(
        f"{UNITS} synthetic coupons live {replay.lives.mean():.1f} ± {replay.lives.std():.1f} "
        f"days. Out of sample, the RMSE is {np.sqrt(np.mean(error**2)):.2f} days, the bias "
        f"{error.mean():+.2f}, and {np.mean(abs(error) <= 1.96 * std):.0%} lie within 1.96 std."
    )


if __name__ == "__main__":
    main()
