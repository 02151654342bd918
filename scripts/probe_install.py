"""One check of an installed mendgym, run by check_install.py with that environment's Python.

What mendgym itself writes is held back, so any output is a dependency's, or the check's failure.
"""

import csv
import importlib.metadata
import sys
from collections.abc import Iterator
from pathlib import Path
from types import FrameType
from typing import Any, TextIO

_MESSENGERS = {*sys.stdlib_module_names, "rich", "tqdm"}
HELD: list[str] = []


class OthersOnly:
    """A stream that passes on only what dependencies write."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        if text.strip() and not _is_ours(sys._getframe(1)):
            return self._stream.write(text)
        HELD.append(text)
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _is_ours(frame: FrameType) -> bool:
    frames = list(_callers(frame))
    for caller in frames:
        if caller.f_code.co_name == "_showwarnmsg":  # mendgym may print another's warning
            return caller.f_locals["msg"].category.__module__.startswith("mendgym")
    packages = (caller.f_globals.get("__name__", "").partition(".")[0] for caller in frames)
    # Only a progress bar's own thread has no other author, and its bar was judged as it began.
    return next((name for name in packages if name not in _MESSENGERS), "mendgym") == "mendgym"


def _callers(frame: FrameType | None) -> Iterator[FrameType]:
    while frame:
        yield frame
        frame = frame.f_back


def environment_ids() -> list[str]:
    import gymnasium

    import mendgym  # noqa: F401

    ids = [name for name in gymnasium.registry if name.startswith("mendgym/")]
    assert "mendgym/Fleet-v0" in ids, ids
    return ids


def package() -> None:
    import mendgym

    folder = Path(mendgym.__file__).resolve().parent
    assert folder.is_relative_to(Path(sys.prefix).resolve()), f"imported from {folder}"
    assert (folder / "py.typed").is_file(), "py.typed is missing"
    assert importlib.metadata.version("mendgym") == mendgym.__version__


def environments() -> None:
    import gymnasium

    for env_id in environment_ids():
        env = gymnasium.make(env_id)
        _, info = env.reset(seed=0)
        done = False
        while not done:
            action = env.action_space.sample(mask=info["action_mask"])
            observation, _, terminated, truncated, info = env.step(action)
            assert observation in env.observation_space, env_id
            done = terminated or truncated
    assert not {"torch", "pymc"} & set(sys.modules), "gym.make loaded torch or PyMC"


def pretrained() -> None:
    from mendgym.agents import load_agent
    from mendgym.envs.catalogue import PRESETS, make_scenario
    from mendgym.solvers.policy import play
    from mendgym.voi import load_surrogate

    for env_id in PRESETS:
        agent = load_agent("pretrained", env_id)
        totals = play(agent, make_scenario(env_id), 20, 0)
        assert (totals["repairs"] + totals["replacements"]).any(), f"{env_id}: the agent is idle"
        assert agent.folder
        load_surrogate(agent.folder)
    for env_id in {*environment_ids()} - {*PRESETS}:
        assert load_agent("pretrained", env_id).steps, env_id


def command(line: str) -> None:
    (script,) = importlib.metadata.entry_points(group="console_scripts", name="mendgym")
    assert script.load()(line.split()) == 0, line


def template() -> None:
    command("template --out plant.xlsx")
    command("plan plant.xlsx --out plan")
    assert "Compiling for this machine" in "".join(HELD), "the first plan did not explain its wait"
    jobs = csv.DictReader(Path("plan/jobs.csv").read_text(encoding="utf-8-sig").splitlines())
    assert ("Fan 2", "replace") in {(job["component"], job["action"]) for job in jobs}


def demo() -> None:
    command("demo --out demo")
    schedule = next(Path("demo").rglob("schedule.csv")).read_text(encoding="utf-8-sig")
    assert {"repair", "replace"} & {row["action"] for row in csv.DictReader(schedule.splitlines())}
    assert "synthetic" in next(Path("demo").rglob("report.html")).read_text("utf-8").lower()


def main() -> None:
    check = {f.__name__: f for f in (package, template, environments, pretrained, demo)}[
        sys.argv[1]
    ]
    sys.stdout, sys.stderr = OthersOnly(sys.stdout), OthersOnly(sys.stderr)
    try:
        check()
    except BaseException:
        sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__
        print("".join(HELD))
        raise


if __name__ == "__main__":
    main()
