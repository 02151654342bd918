"""Saved folders: `KIND.json` with a format version, beside a safetensors file. No pickle.

The arrays go first, under a name made from their hash, and the JSON that points to them is
swapped in last. A reader therefore sees the old save or the new one, whenever the writer dies.
"""

import hashlib
import io
import json
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError

from mendgym.atomic_write import is_partial, remove, together, write_atomically
from mendgym.errors import InputError
from mendgym.surroundings import can_write_in

__all__: list[str] = []

_TRIES_WHILE_SAVED = 20


@dataclass(frozen=True)
class Saved:
    """What `load` found."""

    version: int
    settings: dict[str, Any]
    arrays: dict[str, np.ndarray]


def refuse_existing(path: str | Path, force: bool) -> None:
    """Stop before any work if `path` is a file or a folder in use, or if it cannot be written."""
    path = Path(path)
    in_use = not all(map(is_partial, path.iterdir())) if path.is_dir() else path.exists()
    if in_use and not force:
        raise InputError(f"{path}: already exists. Choose another name, or overwrite with --force.")
    target = Path(os.path.realpath(path))
    is_stream = path.exists() and not (path.is_file() or path.is_dir())
    if not is_stream and not can_write_in(target if target.is_dir() else target.parent):
        raise InputError(f"{path}: cannot be written, as its folder is read-only or is a file")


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
    with together():
        write_atomically(_arrays_file(folder, kind, digest), content)
        write_atomically(folder / f"{kind}.json", text + "\n")
        remove(folder, f"{kind}-{'[0-9a-f]' * 8}.safetensors")


def write_json(path: str | Path, content: Any) -> None:
    """A result for people and other programs."""
    write_atomically(path, json.dumps(content, indent=1) + "\n")


def write_figure(path: str | Path, figure: Any, dpi: int = 130) -> None:
    """A Matplotlib figure, in the format that the name ends in."""
    figure.savefig(content := io.BytesIO(), format=Path(path).suffix[1:], dpi=dpi)
    write_atomically(path, content.getvalue())


def settings_of(folder: str | Path, kind: str) -> dict[str, Any]:
    """A look at the settings of any version, for choosing what to `load`."""
    with reading(path := Path(folder) / f"{kind}.json"):
        return dict(_header(path, kind, sys.maxsize)["settings"])


def load(folder: str | Path, kind: str, newest_version: int) -> Saved:
    """Open what `save` wrote, refusing a foreign, damaged or newer folder."""
    folder = Path(folder)
    path = folder / f"{kind}.json"
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    if not path.is_file():
        raise InputError(f"{folder}: holds no saved mendgym {kind} ({path.name} is missing)")
    with reading(path):
        for _ in range(_TRIES_WHILE_SAVED):
            header = _header(path, kind, newest_version)
            arrays_file = _arrays_file(folder, kind, header["sha256"])
            with suppress(FileNotFoundError):  # a newer save may just have taken its place
                content = arrays_file.read_bytes()
                break
        else:
            raise InputError(f"{arrays_file}: is missing; copy the whole folder")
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


def _header(path: Path, kind: str, newest_version: int) -> dict[str, Any]:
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
    return header


def _arrays_file(folder: Path, kind: str, digest: str) -> Path:
    return folder / f"{kind}-{digest[:8]}.safetensors"
