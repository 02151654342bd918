"""Check that other people's tools work with this checkout: the SB3 Zoo, TorchRL, Minari, rliable.

    python scripts/check_clients.py                # in a new environment, which is then deleted
    python scripts/check_clients.py --venv DIR     # make the environment there, or use it again

It runs the very files that docs/clients.md shows, with shorter trainings.
"""

import argparse
import os
import re
import sys
import tempfile
import venv
from pathlib import Path

from check_install import ROOT, run

CLIENTS = ("rl_zoo3==2.9.2", "torchrl==0.13.3", "minari[create,hdf5]==0.5.4", "rliable==1.2.0")
PROBES = [
    Path(__file__).resolve().with_name(f"probe_{own}.py")
    for own in ("clients", "minari", "rliable")
]
# An algorithm and an environment for each run of the Zoo.
ZOO_RUNS = (
    ("ppo", "Fleet-v0"),
    ("ppo", "Plant-v0"),
    ("ppo", "KOutOfN-v0"),
    ("mrppo", "Fleet-v0"),
    ("mrppo", "Plant-v0"),
)


def install(folder: Path, scratch: Path) -> Path:
    """The Python of an environment with the clients. It shares this checkout's compiled code."""
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    if (finished := folder / "installed").exists():
        return python
    venv.create(folder, with_pip=True)
    pins = (ROOT / "constraints.txt").read_text().splitlines()
    # The Zoo's table writer wants an older python-dateutil and chardet, rliable an older pandas.
    kept = [pin for pin in pins if not pin.startswith(("python-dateutil", "chardet", "pandas="))]
    (scratch / "pins.txt").write_text("\n".join([*kept, "pandas<3"]))
    pip = (python, "-Im", "pip", "install", "--no-compile", "-c", "pins.txt")
    run(*pip, *CLIENTS, cwd=scratch)
    run(*pip, "-e", ROOT, cwd=scratch)  # apart, so that our chardet replaces theirs
    finished.touch()
    return python


def copy_examples(scratch: Path) -> None:
    """Save each block of the manual's page whose title names a file."""
    page = (ROOT / "docs" / "clients.md").read_text(encoding="utf-8")
    for name, text in re.findall(r'(?ms)^```\w+ title="([\w.]+)"\n(.*?)^```', page):
        (scratch / name).write_text(text, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--venv", type=Path, metavar="DIR", help="default: a temporary folder")
    kept = parser.parse_args().venv
    with tempfile.TemporaryDirectory(prefix="mendgym-clients-") as temporary:
        scratch = Path(temporary)
        python = install(kept.absolute() if kept else scratch / "venv", scratch)
        print(f"ok  installed {', '.join(CLIENTS)}", flush=True)
        copy_examples(scratch)
        for algo, name in ZOO_RUNS:
            chosen = ("--algo", algo, "--env", f"mendgym/{name}", "--device", "cpu")
            short = ("-n", "2000", "--eval-freq", "1000", "--eval-episodes", "2", "--seed", "0")
            zoo = (python, "zoo.py", "train", *chosen, "--conf-file", f"{algo}.yml", *short)
            if "Eval num_timesteps" not in run(*zoo, cwd=scratch):
                sys.exit(f"FAILED: the Zoo did not evaluate {algo} on {name}")
            enjoy = (python, "zoo.py", "enjoy", *chosen, "-f", "logs", "--no-render", "-n", "400")
            if "Mean reward" not in run(*enjoy, cwd=scratch):
                sys.exit(f"FAILED: the Zoo did not replay {algo} on {name}")
            print(f"ok  Zoo: trained, evaluated, reloaded and played {algo} on {name}", flush=True)
        for probe in PROBES:
            print(run(python, probe, cwd=scratch).splitlines()[-1])


if __name__ == "__main__":
    main()
