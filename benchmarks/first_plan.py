"""Time `mendgym plan` of the template, with an empty cache and a full one, beside importing torch.

python benchmarks/first_plan.py [--rounds 3]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time

import numpy as np


def one_round() -> list[float]:
    """The seconds for importing torch, for the first plan and for a later one."""
    with tempfile.TemporaryDirectory() as folder:
        variables = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"}

        def seconds(*words: str) -> float:
            started, command = time.perf_counter(), [sys.executable, *words]
            subprocess.run(command, check=True, capture_output=True, cwd=folder, env=variables)
            return time.perf_counter() - started

        seconds("-m", "mendgym", "template", "--out=plant.xlsx")
        plan = ("-m", "mendgym", "plan", "plant.xlsx", "--out=plan", "--force")
        first = seconds(*plan)
        pairs = [(seconds("-c", "import torch"), seconds(*plan)) for _ in range(3)]
    base, later = np.median(pairs, axis=0)
    return [base, first, later]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=3)
    base, *plans = np.median([one_round() for _ in range(parser.parse_args().rounds)], axis=0)
    print(f"import torch: {base:.2f} s")
    for name, own in zip(("an empty cache", "a full cache"), plans, strict=True):
        print(f"plan with {name}: {own:.1f} s, ratio {own / base:.1f}")


if __name__ == "__main__":
    main()
