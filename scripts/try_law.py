"""Check that a law has one home: change it in a copy of the package, and see who follows.

Each trial edits one function so that it matches other values of the scenario's fields. The
simulator, the planner and the bound must then give what the unchanged package gives for those
values. It compiles the package anew for each trial, which takes a few minutes.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

PACKAGE = Path(__file__).resolve().parents[1] / "mendgym"
TRIALS = [
    (
        "problem/costs.py",
        "prices.repair_cost *",
        "2.5 * prices.repair_cost *",
        {"repair_cost": 2.5},
    ),
    ("laws/recovery.py", "np.exp(-decay *", "np.exp(-decay / 4 *", {"recovery_decay": 0.7 / 4}),
]
PROBE = """
import json, sys
from mendgym.envs import make_scenario
from mendgym.solvers import Planner, Random
from mendgym.solvers.bound import hindsight_bound
from mendgym.solvers.policy import play

scenario = make_scenario(**json.loads(sys.argv[1]))
print(json.dumps({
    "simulator": play(Random(), scenario, 200, 0)["cost"].mean(),
    "planner": play(Planner(), scenario, 200, 0)["repairs"].mean(),
    "bound": hindsight_bound(scenario, 10).cost.mean(),
}))
"""


def probe(root: Path, fields: dict) -> dict[str, float]:
    command = [sys.executable, "-c", PROBE, json.dumps(fields)]
    return json.loads(subprocess.check_output(command, cwd=root))


def main() -> None:
    before = probe(PACKAGE.parent, {})
    for name, old, new, fields in TRIALS:
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "mendgym")
            shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
            law = copy / name
            law.write_text(law.read_text("utf-8").replace(old, new), "utf-8")
            changed, expected = probe(copy.parent, {}), probe(PACKAGE.parent, fields)
        for who, value in changed.items():
            print(
                f"{name}: {who} {before[who]:.3f} became {value:.3f}, expected {expected[who]:.3f}"
            )
            if value == before[who] or not np.isclose(value, expected[who]):
                sys.exit(f"FAILED: the {who} does not follow the change in {name}")


if __name__ == "__main__":
    main()
