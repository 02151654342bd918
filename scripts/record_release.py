"""Record the interface, results and examples of a release, for the tests in tests/released/.

Run it with a checkout of the release first on the path, never on the code under test:

    git worktree add ../release b2ba39f
    PYTHONPATH=../release python scripts/record_release.py
"""

import json
import sys
from pathlib import Path

import numpy as np

import mendgym

ROOT = Path(__file__).resolve().parents[1]
RECORDED = ROOT / "tests" / "released" / "recorded"


def write_json(name: str, contents: object) -> None:
    text = json.dumps(contents, indent=1, ensure_ascii=False)
    (RECORDED / name).write_text(text + "\n", encoding="utf-8")


def main() -> None:
    release = Path(mendgym.__file__).resolve().parents[1]
    if release == ROOT:
        sys.exit("This would record the code under test. Put the release on PYTHONPATH.")
    sys.path.insert(0, str(ROOT))
    from tests.released import behaviour, interface
    from tests.test_docs import python_blocks

    RECORDED.mkdir(exist_ok=True)
    described = {
        "modules": interface.defined_names(),
        "public": interface.public_interface(),
        "commands": interface.command_line(),
    }
    write_json("interface.json", described)

    pages = [release / "README.md", *sorted(release.glob("docs/*.md"))]
    examples = {p.name: [code.splitlines(True) for _, code in python_blocks(p)] for p in pages}
    write_json("examples.json", {page: blocks for page, blocks in examples.items() if blocks})

    results = {
        f"{run}/{name}": np.array(values)
        for run, function in behaviour.RUNS.items()
        for name, values in function().items()
    }
    np.savez_compressed(RECORDED / "results.npz", allow_pickle=False, **results)


if __name__ == "__main__":
    main()
