"""A program written against an earlier release still runs, and gets the same results.

`scripts/record_release.py` made the files in `recorded/` from 0.1.0, and those in `recorded/0.2.0`
from that release. The second set holds only what is new or different.
"""

import importlib
import json
from pathlib import Path

import numpy as np
import pytest

from tests.released import behaviour, interface, plants, samples
from tests.test_docs import PAGES, python_blocks

RECORDED = Path(__file__).with_name("recorded")
FOLDERS = {"0.1.0": RECORDED, "0.2.0": RECORDED / "0.2.0"}
RELEASED = {v: json.loads((own / "interface.json").read_bytes()) for v, own in FOLDERS.items()}
EXAMPLES = {v: json.loads((own / "examples.json").read_bytes()) for v, own in FOLDERS.items()}
COMMANDS = {version: own["commands"] for version, own in RELEASED.items()}
RUNS = {"0.1.0": behaviour.RUNS, "0.2.0": plants.RUNS}
DEARER = 0.005  # the share by which a solver's mean cost may rise

_BEST_MODEL = "the default is auto, which also diagnoses; a setting of hsmm still chooses hsmm"
_OWN_PROBLEM = "still Fleet-v0, but for a policy that was trained on something else"
_FLEET_ALGO = "still the fleet algorithm for a fleet"
# Differences that break no program, each as the tests below print it, with its reason.
INTENDED: dict[str, str] = {
    "mendgym.prognostics:fit: model: the default 'hsmm' became None": _BEST_MODEL,
    "mendgym.prognostics:out_of_sample: model: the default 'hsmm' became None": _BEST_MODEL,
    "fit --model: the default 'hsmm' became None": _BEST_MODEL,
    "mendgym.planning:evaluate: env_id: the default 'mendgym/Fleet-v0' became None": _OWN_PROBLEM,
    "mendgym.planning:evaluate: episodes: the default 1000 became None": "still 1,000 for a fleet",
    "mendgym.experiments:sweep: algos: the default ('fleet',) became None": _FLEET_ALGO,
    "mendgym.experiments:tune_agent: algo: the default 'fleet' became None": _FLEET_ALGO,
    "sweep --algo: the default ['fleet'] became None": _FLEET_ALGO,
}

# The networks compute in float32, and a relaxation's search magnifies a last digit.
TOLERANCES = {"relaxed cost": 0.02} | dict.fromkeys(
    ("probabilities", "aleatoric", "epistemic", "components", "fleet", "guess"), 2e-4
)


def each(by_version):
    return [(version, name) for version, names in by_version.items() for name in names]


def unintended(problems):
    return [problem for problem in problems if problem not in INTENDED]


def test_every_import_path_has_its_names():
    lost = []
    for path, names in RELEASED["0.1.0"]["modules"].items():
        try:
            module = importlib.import_module(path)
        except ModuleNotFoundError:
            lost.append(path)
        else:
            lost += [f"{path}:{name}" for name in names if not hasattr(module, name)]
    assert unintended(lost) == []


@pytest.mark.parametrize("version", RELEASED)
def test_public_names_are_exported_and_keep_their_signatures(version):
    problems, documented = [], {path for _, path in each(interface.DOCUMENTED)}
    for path, released in RELEASED[version]["public"].items():
        module, _, name = path.partition(":")
        try:
            found = interface.breaks(released, interface.describe(path))
        except (AttributeError, ModuleNotFoundError):
            problems.append(f"{path}: gone")
            continue
        exported = "." not in name and path not in documented
        if exported and name not in importlib.import_module(module).__all__:
            found.append("not in __all__")
        problems += [f"{path}: {problem}" for problem in found]
    assert unintended(problems) == []


@pytest.mark.parametrize(("version", "command"), each(COMMANDS))
def test_commands_keep_their_flags(version, command):
    assert command in interface.COMMANDS
    found = interface.argument_breaks(COMMANDS[version][command], interface.arguments_of(command))
    assert unintended(f"{command} {problem}" for problem in found) == []


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        (lambda a, b=1, d=2, *, e=3, c=None: 0, False),
        (lambda a=0, b=1, c=None: 0, False),
        (lambda a, *, c=None: 0, True),
        (lambda a, d=2, b=1, *, c=None: 0, True),
        (lambda a, *, b=1, c=None: 0, True),
        (lambda a, b=2, *, c=None: 0, True),
        (lambda a, b=1, *, c=None, d: 0, True),
    ],
)
def test_only_additions_pass_for_the_same_signature(now, broken, monkeypatch):
    def described(function):
        monkeypatch.setattr(interface, "find", lambda path: function)
        return interface.describe("module:function")

    released = described(lambda a, b=1, *, c=None: 0)
    assert bool(interface.breaks(released, described(now))) == broken


@pytest.fixture(scope="module")
def recorded():
    return {version: dict(np.load(own / "results.npz")) for version, own in FOLDERS.items()}


@pytest.mark.parametrize(("version", "run"), each(RUNS))
def test_seeded_runs_give_the_released_results(version, run, recorded):
    now, results = RUNS[version][run](), recorded[version]
    names = [key.removeprefix(f"{run}/") for key in results if key.startswith(f"{run}/")]
    assert names and set(names) <= set(now)  # `totals` may gain an item
    for name in names:
        tolerance = TOLERANCES.get(name, 1e-6)
        actual, released = np.array(now[name], float), results[f"{run}/{name}"].astype(float)
        np.testing.assert_allclose(
            actual, released, tolerance, tolerance, err_msg=name, strict=True
        )


@pytest.mark.parametrize("run", plants.COSTS)
def test_plans_cost_no_more_than_they_did(run):
    with np.load(FOLDERS["0.2.0"] / "costs.npz") as costs:
        rise = (plants.COSTS[run]() - costs[run]) / costs[run].mean()
    error = rise.std() / np.sqrt(len(rise))
    assert rise.mean() <= DEARER, f"{rise.mean():+.2%}, with a standard error of {error:.2%}"


@pytest.mark.filterwarnings("ignore::mendgym.MendgymWarning")
def test_a_report_keeps_its_files_columns_and_keys():
    now = samples.outputs()
    for file, fields in RELEASED["0.2.0"]["outputs"].items():
        assert [field for field in now[file] if field in fields] == fields, file


def still_in_the_manual(examples):
    """Whether one page has them all in order, so that test_docs.py runs them."""
    pages = (iter(code for _, code in python_blocks(page)) for page in PAGES)
    return any(all(example in shown for example in examples) for shown in pages)


@pytest.mark.parametrize(("version", "page"), each(EXAMPLES))
def test_the_released_examples_run_unchanged(version, page, tmp_path, monkeypatch):
    examples = ["".join(lines) for lines in EXAMPLES[version][page]]
    if still_in_the_manual(examples):
        pytest.skip("the manual still has these examples, and test_docs.py runs them")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "__main__"}
    for number, code in enumerate(examples, 1):
        exec(compile(code, f"{page}, example {number}", "exec", dont_inherit=True), namespace)
