"""What a study's folder holds, and from which inputs each stage was made.

Nothing in the folder is ever deleted: whatever is in the way moves to `replaced/`.
"""

import dataclasses
import hashlib
import itertools
import logging
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from mendgym import __version__, storage
from mendgym.errors import InputError

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
FOLDER, REPLACED = "ledger", "replaced"
# Each stage's folder and its files there. Planning looks for the surrogate beside the agent.
PLACES = {name: (name, "*") for name in ("model", "recovery", "replay", "agent", "evaluation")}
PLACES |= {"voi": ("agent", "surrogate*"), "plant": ("plant", "*"), "plan": ("plan", "*")}
_KIND, _TRAINING = "study", "agent"
# Later stages read these. The rest is for people, who may annotate it.
_READ_BY_PROGRAMS = (".json", ".safetensors")


@dataclasses.dataclass
class Entry:
    """One stage."""

    inputs: str
    files: dict[str, str] | None = None
    """The hash of each file that it wrote. None until it has finished."""
    facts: dict[str, Any] = dataclasses.field(default_factory=dict)
    """What it found, for the terminal and the report."""


@dataclasses.dataclass
class Ledger:
    """The record of one study's output folder."""

    out: Path
    owner: dict[str, str]
    stages: dict[str, Entry]
    reused: list[str] = dataclasses.field(default_factory=list)

    @classmethod
    def open(cls, out: Path, study: Path, force: bool) -> "Ledger":
        """The folder's record, or a new one. A folder that is not this study's is refused."""
        if out.exists() and not out.is_dir():
            raise InputError(f"{out}: is a file, and a study needs a folder")
        owner = _marks(study, out)
        if force or not storage.holds(out / FOLDER, _KIND):
            # A run that was killed while it wrote its first record leaves only that.
            started = [path.name for path in out.glob("*")] == [FOLDER] and all(
                _KIND in path.name for path in (out / FOLDER).glob("*")
            )
            storage.refuse_existing(out, force or started)
            return cls(out, owner, {})
        saved = storage.load(out / FOLDER, _KIND, FORMAT_VERSION).settings
        with storage.reading(out / FOLDER / f"{_KIND}.json"):
            if not owner.items() & dict(saved["owner"]).items():
                raise InputError(
                    f"{out}: holds the output of another study, {saved['owner']['name']}. "
                    "Choose another name, or overwrite with --force."
                )
            stages = {name: Entry(**entry) for name, entry in dict(saved["stages"]).items()}
        return cls(out, owner, stages)

    def save(self) -> None:
        """Write the record, whole or not at all."""
        stages = {name: dataclasses.asdict(entry) for name, entry in self.stages.items()}
        settings = {"owner": self.owner, "stages": stages}
        storage.save(self.out / FOLDER, _KIND, FORMAT_VERSION, settings, {})

    def stage(self, name: str, inputs: Any, work: Callable[[Path], dict[str, Any]]) -> Entry:
        """Call `work(folder)`, unless it has finished before on the same inputs.

        The stage's files take the place of its earlier ones together, as it ends. Training alone
        saves as it goes: after an interruption it finds its files as it left them, and else none.
        """
        key, (folder, pattern) = fingerprint([__version__, inputs]), self._place(name)
        entry = self.stages.get(name)
        if entry and entry.inputs == key and _is_intact(entry, folder):
            logger.info("%s: unchanged, so it is reused", name)
            self.reused.append(name)
            return entry
        aside = None
        if not (entry and entry.inputs == key and entry.files is None):
            aside = self.set_aside(name, folder.glob(pattern))
        with nullcontext() if name == _TRAINING else _replacing(folder, aside):
            entry = self.stages[name] = Entry(key)
            self.save()
            entry.facts = work(folder)
        entry.files = {file: _hash(folder / file) for file in _files(folder, pattern)}
        self.save()
        return entry

    def skip(self, name: str) -> None:
        """Forget a stage that the study no longer has, so that no stale result passes for new."""
        if name in self.stages:
            folder, pattern = self._place(name)
            self.set_aside(name, folder.glob(pattern))
            del self.stages[name]
            self.save()

    def set_aside(self, name: str, paths: Iterable[Path]) -> Path | None:
        """Move files and folders to the first free `replaced/NAME-N`, and return that."""
        if not (present := [path for path in paths if os.path.lexists(path)]):
            return None
        targets = (self.out / REPLACED / f"{name}-{n}" for n in itertools.count(1))
        target = next(target for target in targets if not target.exists())
        target.mkdir(parents=True)
        for path in present:
            path.rename(target / path.name)
        logger.info("%s: what was there has moved to %s", name, target)
        return target

    def _place(self, name: str) -> tuple[Path, str]:
        folder, pattern = PLACES[name]
        return self.out / folder, pattern


def fingerprint(value: Any) -> str:
    """A hash of settings, tables and arrays, by their content."""
    digest = hashlib.sha256()
    for piece in _pieces(value):
        digest.update(len(piece).to_bytes(8) + piece)
    return digest.hexdigest()


def _pieces(value: Any) -> Iterator[bytes]:
    if isinstance(value, BaseModel):
        value = dict(value)
    elif dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, Mapping):
        value = sorted(value.items())
    if isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode()
        yield value.tobytes()
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}".encode()
        for item in value:
            yield from _pieces(item)
    else:
        yield repr(value).encode()


def _marks(study: Path, out: Path) -> dict[str, str]:
    """A study is the same one if either mark is: it may be edited, or moved with its output."""
    study = study.resolve()
    marks = {"name": str(study)}
    if study.drive == out.resolve().drive:
        marks["relative"] = Path(os.path.relpath(study, out.resolve())).as_posix()
    return marks


@contextmanager
def _replacing(folder: Path, aside: Path | None) -> Iterator[None]:
    """Show copies of the files that were set aside, until the block has written all new ones."""

    def stamp(path: Path) -> tuple[int, int] | None:
        return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None

    copies = {}
    if aside:
        for file in _files(aside, "*"):
            (copy := folder / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(aside / file, copy)
            copies[copy] = stamp(copy)
    with storage.together():
        yield
    for copy, before in copies.items():
        if stamp(copy) == before:
            copy.unlink()
            with suppress(OSError):  # it stops at the first folder that is not empty
                os.removedirs(copy.parent)


def _is_intact(entry: Entry, folder: Path) -> bool:
    return entry.files is not None and all(
        (folder / file).is_file()
        and (not file.endswith(_READ_BY_PROGRAMS) or _hash(folder / file) == digest)
        for file, digest in entry.files.items()
    )


def _files(folder: Path, pattern: str) -> list[str]:
    found = (path.relative_to(folder) for path in sorted(folder.rglob(pattern)) if path.is_file())
    # Logs can be thrown away without harm, and so can what a file manager leaves.
    return [
        path.as_posix()
        for path in found
        if "tensorboard" not in path.parts and not path.name.startswith(".")
    ]


def _hash(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
