"""Record the interface, results, examples and saved samples of a release, for tests/released/.

Run it with a checkout of the release first on the path, never on the code under test:

    git worktree add ../release 7133f2f
    PYTHONPATH=../release python scripts/record_release.py 0.2.0

0.1.0 is the commit b2ba39f. A sample that is already in tests/saved is never written again.
"""

import argparse
import json
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import mendgym

ROOT = Path(__file__).resolve().parents[1]
RELEASE = Path(mendgym.__file__).resolve().parents[1]
RECORDED = ROOT / "tests" / "released" / "recorded"


def write_json(path: Path, contents: object) -> None:
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(contents, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


def write_results(path: Path, runs: Mapping[str, Callable[[], Any]]) -> None:
    results = {
        f"{run}/{name}": np.array(values)
        for run, function in runs.items()
        for name, values in function().items()
    }
    np.savez_compressed(path, allow_pickle=False, **results)


def examples() -> dict[str, Any]:
    """The Python of each page. That of clients.md needs other libraries."""
    from tests.test_docs import python_blocks

    pages = [RELEASE / "README.md", *sorted(RELEASE.glob("docs/*.md"))]
    found = {p.name: [code.splitlines(True) for _, code in python_blocks(p)] for p in pages}
    return {page: blocks for page, blocks in found.items() if blocks and page != "clients.md"}


def added(now: Mapping[str, Any], before: Mapping[str, Any]) -> dict[str, Any]:
    """What is new or different, so that nothing is recorded twice."""
    return {key: own for key, own in json.loads(json.dumps(now)).items() if own != before.get(key)}


def record_first() -> None:
    from tests.released import behaviour, interface

    described = {
        "modules": interface.defined_names(),
        "public": interface.public_interface(interface.DOCUMENTED["0.1.0"]),
        "commands": interface.command_line(),
    }
    write_json(RECORDED / "interface.json", described)
    write_json(RECORDED / "examples.json", examples())
    write_results(RECORDED / "results.npz", behaviour.RUNS)


def record_second() -> None:
    from tests.released import interface, plants, samples

    folder, first = RECORDED / "0.2.0", json.loads((RECORDED / "interface.json").read_bytes())
    documented = interface.DOCUMENTED["0.1.0"] + interface.DOCUMENTED["0.2.0"]
    described = {
        "public": added(interface.public_interface(documented), first["public"]),
        "commands": added(interface.command_line(), first["commands"]),
        "outputs": samples.outputs(),
    }
    write_json(folder / "interface.json", described)
    first_examples = json.loads((RECORDED / "examples.json").read_bytes())
    write_json(folder / "examples.json", added(examples(), first_examples))
    write_results(folder / "results.npz", plants.RUNS)
    costs = {name: function() for name, function in plants.COSTS.items()}
    np.savez_compressed(folder / "costs.npz", allow_pickle=False, **costs)
    for name, write in samples.SAMPLES.items():
        if not (samples.SAVED / name).exists():
            write(samples.SAVED / name)


def main() -> None:
    recorders = {"0.1.0": record_first, "0.2.0": record_second}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("version", choices=recorders)
    version = parser.parse_args().version
    if RELEASE == ROOT:
        sys.exit("This would record the code under test. Put the release on PYTHONPATH.")
    sys.path.insert(0, str(ROOT))
    recorders[version]()


if __name__ == "__main__":
    main()
