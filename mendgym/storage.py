"""Saved folders: `KIND.json` with a format version, beside a safetensors file. No pickle.

The arrays go first, under a name made from their hash, and the JSON that points to them is
swapped in last. A reader therefore sees the old save or the new one, whenever the writer dies.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError

from mendgym.errors import InputError

__all__: list[str] = []


@dataclass(frozen=True)
class Saved:
    """What `load` found."""

    version: int
    settings: dict[str, Any]
    arrays: dict[str, np.ndarray]


def write_atomically(path: str | Path, content: bytes | str) -> None:
    """Replace the file whole, or leave it as it was."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def refuse_existing(path: str | Path, force: bool) -> None:
    """Stop before any work if `path` is a file, or a folder that holds something."""
    path = Path(path)
    if not force and path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path}: already exists. Choose another name, or overwrite with --force.")


def holds(folder: str | Path, kind: str) -> bool:
    """Whether something of this kind was saved in the folder."""
    return (Path(folder) / f"{kind}.json").is_file()


def save(
    folder: str | Path,
    kind: str,
    version: int,
    settings: Mapping[str, Any],
    arrays: Mapping[str, np.ndarray],
) -> None:
    """Save one thing. Things of different kinds can share a folder."""
    folder = Path(folder)
    content = safetensors.numpy.save({k: np.asarray(v, order="C") for k, v in arrays.items()})
    digest = hashlib.sha256(content).hexdigest()
    header = {"format": f"mendgym-{kind}", "version": version, "sha256": digest}
    text = json.dumps({**header, "settings": settings}, indent=1, allow_nan=False)
    current = _arrays_file(folder, kind, digest)
    write_atomically(current, content)
    write_atomically(folder / f"{kind}.json", text + "\n")
    for old in folder.glob(f"{kind}-{'[0-9a-f]' * 8}.safetensors"):
        if old != current:
            old.unlink()


def load(folder: str | Path, kind: str, newest_version: int) -> Saved:
    """Open what `save` wrote, refusing a foreign, damaged or newer folder."""
    folder = Path(folder)
    path = folder / f"{kind}.json"
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    if not path.is_file():
        raise InputError(f"{folder}: holds no saved mendgym {kind} ({path.name} is missing)")
    with reading(path):
        header = json.loads(path.read_bytes())
        if not isinstance(header, dict) or header.get("format") != f"mendgym-{kind}":
            raise InputError(f"{path}: is not a saved mendgym {kind}")
        if header["version"] > newest_version:
            raise InputError(
                f"{path}: has format version {header['version']}, and this mendgym reads up to "
                f"{newest_version}. Upgrade mendgym to open it."
            )
        if not re.fullmatch("[0-9a-f]{64}", header["sha256"]):
            raise ValueError("bad checksum")
        arrays_file = _arrays_file(folder, kind, header["sha256"])
        if not arrays_file.is_file():
            raise InputError(f"{arrays_file}: is missing; copy the whole folder")
        content = arrays_file.read_bytes()
        if hashlib.sha256(content).hexdigest() != header["sha256"]:
            raise InputError(f"{arrays_file}: is truncated or damaged (its checksum differs)")
        return Saved(header["version"], dict(header["settings"]), safetensors.numpy.load(content))


@contextmanager
def reading(path: str | Path) -> Iterator[None]:
    """Wrap the code that rebuilds an object from a save, so that damage gets a clear error."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, RuntimeError, SafetensorError) as error:
        cause = f"{type(error).__name__}: {str(error).splitlines()[0] if str(error) else ''}"
        raise InputError(f"{path}: is truncated or damaged ({cause})") from None


def _arrays_file(folder: Path, kind: str, digest: str) -> Path:
    return folder / f"{kind}-{digest[:8]}.safetensors"
