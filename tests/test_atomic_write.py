"""Outputs are replaced whole or not at all, whichever step fails and whoever else is there."""

import errno
import itertools
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from mendgym import InputError, storage
from mendgym.cli import main
from mendgym.data import make_coupons, write_csv
from mendgym.repair import Recovery

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs links, pipes and locks")


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()}


def fail_at(monkeypatch, owner, name, number, error):
    """Make this call of the function fail, and no other."""
    calls, real = itertools.count(1), getattr(owner, name)

    def failing(*arguments):
        if next(calls) == number:
            raise error
        return real(*arguments)

    monkeypatch.setattr(owner, name, failing)


def second_edition(folder):
    with storage.together():
        storage.remove(folder, "[a-z]*")
        for name in ("a.txt", "b.txt", "sub/c.txt"):
            storage.write_atomically(folder / name, "new")


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "disk full"), KeyboardInterrupt()])
@pytest.mark.parametrize(("owner", "step", "steps"), [(os, "fsync", 3), (Path, "replace", 5)])
def test_a_failure_at_any_step_changes_nothing(tmp_path, monkeypatch, owner, step, steps, error):
    for name in ("a.txt", "sub/c.txt", "sub/d.txt", "gone/e.txt", "NOTES"):
        storage.write_atomically(tmp_path / name, "old")
    before = contents(tmp_path)
    for number in range(1, steps + 1):
        with monkeypatch.context() as patch, pytest.raises(type(error)):
            fail_at(patch, owner, step, number, error)
            second_edition(tmp_path)
        assert contents(tmp_path) == before
    second_edition(tmp_path)
    expected = {"a.txt": b"new", "b.txt": b"new", "sub/c.txt": b"new", "NOTES": b"old"}
    assert contents(tmp_path) == {Path(name): text for name, text in expected.items()}


def test_a_folder_in_a_files_place_is_named_and_changes_nothing(tmp_path):
    (tmp_path / "b.txt").mkdir()
    with pytest.raises(IsADirectoryError):
        second_edition(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["b.txt"]


QUICK_MODEL = "units.csv --model hsmm --set cells=8 --set iterations=1 --folds 2"


@pytest.mark.parametrize(
    ("command", "change", "files"),
    [
        (f"compare {QUICK_MODEL} --set states=2", "--cap 900", 4),
        (f"tune {QUICK_MODEL} --trials 1 --workers 1", "--metric mae", 4),
        (
            "plan --agent corrective --status status.csv --slots slots.csv --episodes 0",
            "--horizon 9",
            3,
        ),
    ],
    ids=lambda value: str(value).split()[0],
)
def test_a_full_disk_leaves_a_commands_old_output(
    tmp_path, monkeypatch, capsys, command, change, files
):
    monkeypatch.chdir(tmp_path)
    write_csv("units.csv", make_coupons(8, interval=4000).table())
    Path("status.csv").write_text("component,rul_mean,rul_std,life\nKiln,4,1,30\n")
    monkeypatch.setattr(Figure, "savefig", lambda _, file, **__: file.write(os.urandom(9)))  # slow
    Path("slots.csv").write_text("day,capacity\n6,1\n")
    assert main(f"{command} --out out".split()) == 0
    before = contents("out")
    fail_at(monkeypatch, os, "fsync", files, OSError(errno.ENOSPC, "No space left on device"))
    assert main(f"{command} {change} --out out --force".split()) == 2
    assert contents("out") == before
    assert capsys.readouterr().err.splitlines()[-1].startswith("error: out")


def test_a_recovery_and_its_summary_change_together(tmp_path, monkeypatch):
    Recovery.assumed(0.5, 0).save(tmp_path)
    before = contents(tmp_path)
    fail_at(monkeypatch, os, "fsync", 3, OSError(errno.ENOSPC, "disk full"))
    with pytest.raises(OSError, match=r"summary\.json"):
        Recovery.assumed(0.9, 0).save(tmp_path)
    assert contents(tmp_path) == before


@posix_only
def test_two_writers_and_a_reader_share_a_folder(tmp_path):
    def save(step):
        storage.save(tmp_path, "thing", 1, {"step": step}, {"steps": np.full(9, step)})

    def keep_saving(first):
        for step in range(first, 100, 2):
            save(step)
            time.sleep(0.001)

    save(-1)
    with ThreadPoolExecutor() as threads:
        writers = [threads.submit(keep_saving, first) for first in (0, 1)]
        while not all(writer.done() for writer in writers):
            saved = storage.load(tmp_path, "thing", 1)
            assert (saved.arrays["steps"] == saved.settings["step"]).all()
        assert [writer.exception() for writer in writers] == [None, None]
    assert storage.load(tmp_path, "thing", 1).settings["step"] in (98, 99)
    assert len(list(tmp_path.iterdir())) == 2


@posix_only
def test_links_pipes_and_permissions_stay(tmp_path):
    folder, private = tmp_path / "out", tmp_path / "private.txt"
    (folder / "sub").mkdir(parents=True)
    private.touch(0o600)
    (folder / "a.txt").symlink_to(private)
    (folder / "b.txt").symlink_to("../not yet.txt")
    os.mkfifo(pipe := folder / "sub/c.txt")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        second_edition(folder)
        assert reader.read() == b"new" and pipe.is_fifo()
    assert (folder / "a.txt").is_symlink() and (folder / "b.txt").is_symlink()
    assert private.read_text() == (tmp_path / "not yet.txt").read_text() == "new"
    assert private.stat().st_mode & 0o777 == 0o600


def test_what_a_killed_writer_left_is_no_output_and_is_cleared_later(tmp_path, monkeypatch):
    (left := tmp_path / ".a.txt.0123456789ab.partial").touch()
    storage.refuse_existing(tmp_path, force=False)
    second_edition(tmp_path)
    assert left.exists()  # its writer may still be at work
    monkeypatch.setattr(time, "time", lambda now=time.time(): now + 3 * 24 * 3600)  # noqa: B008
    second_edition(tmp_path)
    assert not left.exists()


def test_a_place_that_cannot_be_written_is_refused_before_the_work(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be written"):
        storage.refuse_existing(tmp_path / "file" / "deep" / "out", force=True)
