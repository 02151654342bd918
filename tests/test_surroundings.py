"""A legacy console, a log file, a read-only home, and what the package declares that it needs."""

import ast
import importlib.metadata
import io
import os
import re
import runpy
import sys
import tempfile
import tomllib
from pathlib import Path

import numba
import pytest

from mendgym import compiling, surroundings
from mendgym.cli import COMMANDS, main
from mendgym.progress import progress_bar

ROOT = Path(__file__).parents[1]


def console(monkeypatch, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    return stream


@pytest.mark.parametrize("encoding", ["ascii", "cp437", "cp932"])
def test_a_legacy_console_shows_tables_and_errors(monkeypatch, encoding):
    stream = console(monkeypatch, encoding)
    assert main(["evaluate", "corrective", "--baselines", "--episodes", "3", "--no-bound"]) == 0
    assert main(["predict", "Łódź", "units.csv", "--out", os.devnull, "--force"]) == 2
    shown = stream.buffer.getvalue().decode(encoding)
    assert re.search(r"\d (±|\+/-) \d", shown) and re.search(r"error: \\u0141.+\\u017a: no", shown)
    assert stream.errors == "strict"


def test_every_help_fits_an_ascii_console(monkeypatch):
    console(monkeypatch, "ascii")
    for command in COMMANDS:
        with pytest.raises(SystemExit, match="0"):
            main([command, "--help"])


def test_progress_in_a_log_file_is_a_few_whole_lines(capsys):
    with progress_bar(total=1000, desc="Training", mininterval=0) as bar:
        for _ in range(1000):
            bar.update()
    lines = capsys.readouterr().err.split("\n")
    assert [re.findall(r"^Training: +(\d+)%[^\r]*$", line) for line in lines] == [
        *([str(share)] for share in range(0, 101, 20)),
        [],
    ]
    assert list(progress_bar(range(3), "Fitting")) == [0, 1, 2]
    assert "3/3" in capsys.readouterr().err.splitlines()[-1]


@pytest.fixture
def variables(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", {"HOME": str(tmp_path)})
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    surroundings.spare_cache.cache_clear()
    yield os.environ
    surroundings.spare_cache.cache_clear()


@pytest.mark.skipif(sys.platform == "win32", reason="the folders follow HOME elsewhere")
def test_only_an_unwritable_home_moves_the_caches(variables, tmp_path):
    surroundings.redirect_unwritable_caches()
    assert set(variables) <= {"HOME", "PYTEST_CURRENT_TEST"} and not any(tmp_path.iterdir())
    (tmp_path / "file").touch()  # it stops even root
    variables |= {"HOME": str(tmp_path / "file"), "PYTENSOR_FLAGS": "floatX=float64"}
    surroundings.redirect_unwritable_caches()
    compiled, own = variables["PYTENSOR_FLAGS"].removeprefix("base_compiledir=").split(",")
    folders = [compiled, variables["XDG_CACHE_HOME"], variables["MPLCONFIGDIR"]]
    assert own == "floatX=float64" and all(map(surroundings.can_write_in, folders))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_a_cache_that_others_can_write_to_is_not_used(variables, tmp_path):
    usual = surroundings.spare_cache()
    usual.chmod(0o777)
    surroundings.spare_cache.cache_clear()
    assert surroundings.spare_cache() != usual


def test_code_with_no_place_for_a_cache_gets_one_and_says_when_it_compiles(
    variables, tmp_path, monkeypatch, caplog
):
    (blocked := tmp_path / "__pycache__").touch()
    variables["HOME"] = str(blocked)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(numba.config, "reload_config", lambda: None)
    monkeypatch.setattr(compiling, "_PACKAGE", tmp_path)
    monkeypatch.setattr(compiling, "cache_folder", compiling.cache_folder.__wrapped__)
    (source := tmp_path / "kernel.py").write_text("def twice(x):\n    return 2 * x\n")
    caplog.set_level("INFO", "mendgym")
    for announcements in (1, 0):
        caplog.clear()
        twice = runpy.run_path(source, run_name="mendgym.compiling")["twice"]
        with numba.core.event.install_listener("numba:compile", compiling._Announcer()):
            assert compiling.compiled(twice)(4) == 8
        assert min(1, caplog.text.count("Compiling")) == announcements
    assert list(surroundings.spare_cache().rglob("*.nbi"))


def test_every_imported_package_is_declared():
    def plain(name):
        return re.sub(r"[-_.]+", "-", re.match(r"[\w.-]+", name)[0]).lower()

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [own for name, own in project["optional-dependencies"].items() if name != "dev"]
    declared = {plain(line) for lines in (project["dependencies"], *extras) for line in lines}
    declared.add("distributed")  # through dask[distributed]
    imported = set()
    for path in (ROOT / "mendgym").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    others = {n for n in imported - sys.stdlib_module_names if plain(n) not in declared}
    # A few packages are imported under another name, such as scikit-learn.
    homes = importlib.metadata.packages_distributions()
    assert {n for n in others if not declared & set(map(plain, homes.get(n, ())))} <= {"mendgym"}
