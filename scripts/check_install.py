"""Check that the last commit works once installed, from a wheel and from a git URL.

    python scripts/check_install.py                 # both; each plans the template and the demo
    python scripts/check_install.py wheel           # or git: one of them
    python scripts/check_install.py contents        # only build the wheel and look inside

Each install goes into a new virtual environment outside the checkout, with the pinned versions.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROBE = Path(__file__).resolve().with_name("probe_install.py")
CHECKS = ("contents", "wheel", "git")


def run(*command: str | Path, cwd: Path, environment: dict[str, str] | None = None) -> str:
    """All that the command wrote. Exits if it fails."""
    done = subprocess.run(
        command,
        cwd=cwd,
        env=environment,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    if done.returncode:
        sys.exit(f"{done.stdout}\nFAILED: {' '.join(map(str, command))}")
    return done.stdout


def build_wheel(clone: Path) -> Path:
    """By way of the source distribution, so that a file missing from that is missed here too."""
    run(sys.executable, "-m", "build", "--outdir", clone.parent / "dist", clone, cwd=clone.parent)
    (wheel,) = clone.parent.glob("dist/*.whl")
    return wheel


def check_contents(wheel: Path, clone: Path) -> None:
    tracked = set(run("git", "ls-files", "-z", "mendgym", cwd=clone).split("\0")) - {""}
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    problems = [f"missing: {name}" for name in sorted((tracked | {"mendgym/py.typed"}) - packed)]
    problems += [f"stray: {name}" for name in sorted(packed - tracked)]
    if problems:
        sys.exit("\n".join([*problems, f"FAILED: the contents of {wheel.name}"]))
    size = wheel.stat().st_size / 1e6
    print(f"ok  {wheel.name} holds the package's {len(packed)} files, and no other ({size:.1f} MB)")


def check_install(name: str, requirement: str, scratch: Path) -> None:
    started, folder = time.monotonic(), scratch / name
    venv.create(folder / "venv", with_pip=True)
    programs = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
    python, constraints = programs / "python", scratch / "clone" / "constraints.txt"
    # Without --no-compile, most of the time goes on modules that nothing imports.
    run(python, "-Im", "pip", "install", "--no-compile", "-c", constraints, requirement, cwd=folder)
    print(f"ok  {name}: installed in {time.monotonic() - started:.0f} s", flush=True)

    # An empty home, since some dependencies speak only on the day that they first run.
    (scratch / "home").mkdir(exist_ok=True)
    own = ("PYTHON", "MENDGYM", "XDG_", "MPL", "PYTENSOR", "NUMBA_CACHE")
    user = {key: value for key, value in os.environ.items() if not key.startswith(own)}
    user |= dict.fromkeys(("HOME", "USERPROFILE"), str(scratch / "home"))
    if not run(programs / "mendgym", "--version", cwd=folder, environment=user).startswith("mend"):
        sys.exit(f"FAILED: {name}: mendgym --version")
    for probe in ("package", "template", "environments", "pretrained", "demo"):
        if chatter := run(python, "-I", PROBE, probe, cwd=folder, environment=user):
            sys.exit(f"{chatter}\nFAILED: {name}: {probe}: the above came from a dependency")
        print(f"ok  {name}: {probe}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("check", nargs="?", choices=CHECKS, help="default: all")
    chosen = parser.parse_args().check
    if run("git", "status", "--porcelain", "mendgym", "pyproject.toml", cwd=ROOT):
        print("note: changes that are not committed are not checked")
    with tempfile.TemporaryDirectory(prefix="mendgym-install-") as temporary:
        scratch = Path(temporary)
        clone = scratch / "clone"
        run("git", "clone", "--quiet", ROOT, clone, cwd=scratch)
        wheel = build_wheel(clone)
        check_contents(wheel, clone)
        for name, requirement in (("wheel", str(wheel)), ("git", f"git+{clone.as_uri()}")):
            if chosen in (None, name):
                check_install(name, requirement, scratch)


if __name__ == "__main__":
    main()
