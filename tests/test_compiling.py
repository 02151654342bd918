"""Compiled code is cached for just the source that it came from."""

import os
import subprocess
import sys

import pytest

import mendgym
from mendgym import compiling


@pytest.fixture
def package(tmp_path, monkeypatch):
    (tmp_path / "helper.py").write_text("from mendgym.compiling import lean\nRATE = 1\n")
    (tmp_path / "prose.py").write_text("WORD = 'a'\n")
    monkeypatch.setattr(compiling, "_PACKAGE", tmp_path)
    return tmp_path


def test_another_version_or_compiled_source_gets_another_cache(package, monkeypatch):
    folder = compiling.cache_folder.__wrapped__
    first = folder()
    (package / "prose.py").write_text("WORD = 'b'\n")
    assert folder() == first
    (package / "helper.py").write_text("from mendgym.compiling import lean\nRATE = 2\n")
    second = folder()
    monkeypatch.setattr(compiling, "__version__", mendgym.__version__ + ".1")
    assert len({first, second, folder()}) == 3


def test_numba_s_switch_for_debugging_is_explained():
    code = "import gymnasium, mendgym; gymnasium.make('mendgym/Fleet-v0').reset(seed=0)"
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=variables, capture_output=True, text=True
    )
    assert "InputError: NUMBA_DISABLE_JIT is set" in done.stderr
