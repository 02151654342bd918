"""Saved folders survive a failed write, and a damaged or foreign one is refused clearly."""

import errno
import hashlib
import json
import os
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mendgym import storage
from mendgym.errors import InputError


def save(folder, step):
    storage.save(folder, "thing", 1, {"step": step}, {"weights": np.full(3, step)})


def saved_step(folder):
    saved = storage.load(folder, "thing", 1)
    assert saved.arrays["weights"].tolist() == [saved.settings["step"]] * 3
    return saved.settings["step"]


def edit_header(folder, **changes):
    header = json.loads((folder / "thing.json").read_text())
    (folder / "thing.json").write_text(json.dumps(header | changes))


@pytest.fixture
def folder(tmp_path):
    save(tmp_path / "saved", 1)
    return tmp_path / "saved"


def test_arrays_and_settings_come_back(tmp_path):
    arrays = {
        "transposed": np.arange(6.0).reshape(2, 3).T,
        "flags": np.array([True, False]),
        "scalar": np.array(3, np.int32),
        "empty": np.empty((0, 2), np.float32),
    }
    storage.save(tmp_path, "thing", 1, {"name": "Pümpe", "sizes": [1, None]}, arrays)
    saved = storage.load(tmp_path, "thing", 2)
    assert (saved.version, saved.settings) == (1, {"name": "Pümpe", "sizes": [1, None]})
    for name, array in arrays.items():
        assert_array_equal(saved.arrays[name], array, strict=True)


def test_a_new_save_replaces_only_its_own_kind(folder):
    storage.save(folder, "other", 1, {}, {"x": np.ones(1)})
    save(folder, 2)
    assert saved_step(folder) == 2
    assert storage.load(folder, "other", 1).arrays["x"].tolist() == [1]
    assert len(list(folder.iterdir())) == 4


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "disk full"), KeyboardInterrupt()])
@pytest.mark.parametrize("failing_write", [1, 2])
def test_failed_write_leaves_the_last_save_whole(folder, monkeypatch, failure, failing_write):
    writes = []

    def fsync(descriptor):
        writes.append(descriptor)
        if len(writes) == failing_write:
            os.ftruncate(descriptor, 5)
            raise failure

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(type(failure)):
        save(folder, 2)
    assert saved_step(folder) == 1
    save(folder, 3)
    assert saved_step(folder) == 3
    assert len(list(folder.iterdir())) == 2


def test_settings_that_cannot_be_saved_leave_the_last_save_whole(folder):
    with pytest.raises(ValueError, match="JSON"):
        save(folder, float("nan"))
    assert saved_step(folder) == 1


@pytest.mark.parametrize("pattern", ["*.json", "*.safetensors"])
def test_truncation_at_any_length(folder, pattern):
    (path,) = folder.glob(pattern)
    content = path.read_bytes()
    for length in range(len(content) - 1):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match=f"{path.name}: is truncated or damaged"):
            saved_step(folder)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2}, "version 2.*up to 1. Upgrade"),
        ({"version": "one"}, "damaged"),
        ({"format": "mendgym-other"}, "is not a saved mendgym thing"),
        ({"sha256": "../elsewhere"}, "damaged"),
        ({"sha256": "0" * 64}, "is missing; copy the whole folder"),
        ({"settings": None}, "damaged"),
    ],
)
def test_newer_or_altered_header(folder, changes, message):
    edit_header(folder, **changes)
    with pytest.raises(InputError, match=message):
        saved_step(folder)


@pytest.mark.parametrize("content", [b"[1]", b'{"model": "other"}', b"\xff\0", b"[" * 100_000])
def test_foreign_json(tmp_path, content):
    (tmp_path / "thing.json").write_bytes(content)
    with pytest.raises(InputError, match=r"thing\.json: is"):
        saved_step(tmp_path)


def test_absent_or_foreign_folder(tmp_path):
    with pytest.raises(InputError, match="no such folder"):
        saved_step(tmp_path / "absent")
    with pytest.raises(InputError, match="holds no saved mendgym thing"):
        saved_step(tmp_path)


def test_loading_runs_no_code(folder, tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    content = pickle.dumps(Marker())
    digest = hashlib.sha256(content).hexdigest()
    (folder / f"thing-{digest[:8]}.safetensors").write_bytes(content)
    edit_header(folder, sha256=digest)
    with pytest.raises(InputError, match="damaged"):
        saved_step(folder)
    assert not (tmp_path / "ran").exists()
    pickle.loads(content)
    assert (tmp_path / "ran").exists()  # so unpickling would have shown


def test_existing_output_needs_force(folder, tmp_path):
    (tmp_path / "empty").mkdir()
    for path in (tmp_path / "new", tmp_path / "empty"):
        storage.refuse_existing(path, force=False)
    for path in (folder, folder / "thing.json"):
        storage.refuse_existing(path, force=True)
        with pytest.raises(InputError, match="--force"):
            storage.refuse_existing(path, force=False)
