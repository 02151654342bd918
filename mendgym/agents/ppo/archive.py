"""Where a model is saved: in a folder, and in the `.zip` file that SB3's tools look for.

The archive holds the folder's files. `NAME` and `NAME.zip` stand for the same model, as in SB3.
"""

import io
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from mendgym import storage
from mendgym.errors import InputError, warn

Place = str | os.PathLike[str] | IO[bytes] | io.BufferedIOBase

_KIND = "ppo"
_MEMBER = re.compile(r"ppo\.json|ppo-[0-9a-f]{8}\.safetensors")


def write(
    place: Place, version: int, settings: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> None:
    """Save to `NAME` and `NAME.zip`, to `NAME.zip` alone, or to an open file."""
    content = io.BytesIO()
    with tempfile.TemporaryDirectory() as scratch, zipfile.ZipFile(content, "w") as archive:
        storage.save(Path(scratch) / _KIND, _KIND, version, settings, arrays)
        for file in sorted((Path(scratch) / _KIND).iterdir()):
            archive.writestr(zipfile.ZipInfo(file.name), file.read_bytes())
    if not isinstance(place, str | os.PathLike):
        place.write(content.getvalue())
        return
    folder, file = _names(Path(place))
    if Path(place) != folder:
        storage.write_atomically(file, content.getvalue())
        if storage.holds(folder, _KIND):  # or it would answer to the name with older weights
            storage.save(folder, _KIND, version, settings, arrays)
        return
    storage.save(folder, _KIND, version, settings, arrays)
    if file == folder:
        return
    if file.exists() and not _is_ours(file):
        warn(f"{file}: is not a model of mendgym, so it was kept. The model is in {folder}.")
        return
    with suppress(PermissionError):  # only the folder was asked for
        storage.write_atomically(file, content.getvalue())


def read(place: Place, newest_version: int) -> storage.Saved:
    """Open what `write` wrote, under either name."""
    if not isinstance(place, str | os.PathLike):
        if place.seekable():
            place.seek(0)
        return _unpack(io.BytesIO(place.read()), "the open file", newest_version)
    path = Path(place)
    folder, file = _names(path)
    if storage.holds(folder, _KIND) and _is_ours(file) and _differ(folder, file):
        warn(f"{folder} and {file} hold different models. This is the one in {path}.")
    for candidate in (path, file, folder):
        if candidate.is_file():
            return _unpack(candidate, str(candidate), newest_version)
        if storage.holds(candidate, _KIND):
            return storage.load(candidate, _KIND, newest_version)
    if storage.holds(path, "agent"):
        raise InputError(f"{path}: is a run of `train`; open it with mendgym.agents.load_agent")
    if not path.exists():
        raise InputError(f"{folder}: no such folder, and no file {file.name}")
    return storage.load(path, _KIND, newest_version)


def _names(path: Path) -> tuple[Path, Path]:
    """The folder and the archive that a path stands for. They are one where no archive fits."""
    if path.name in ("", "..") or (path.suffix == ".zip" and path.is_dir()):
        return path, path
    if path.suffix == ".zip":
        return path.with_suffix(""), path
    return path, path.with_name(f"{path.name}.zip")


def _is_ours(file: Path) -> bool:
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(file) as archive:
        names = archive.namelist()
        return bool(names) and all(map(_MEMBER.fullmatch, names))
    return False


def _differ(folder: Path, file: Path) -> bool:
    with suppress(OSError, KeyError, zipfile.BadZipFile), zipfile.ZipFile(file) as archive:
        return archive.read("ppo.json") != (folder / "ppo.json").read_bytes()
    return False


def _unpack(source: Path | IO[bytes], name: str, newest_version: int) -> storage.Saved:
    with tempfile.TemporaryDirectory() as scratch:
        try:
            with zipfile.ZipFile(source) as archive:
                if "policy.pth" in archive.namelist():
                    raise InputError(
                        f"{name}: was saved by Stable-Baselines3, whose files are pickled. If you "
                        f"trust it, load it with its own algorithm, and pass its get_parameters() "
                        f"to set_parameters() of a model with the same policy."
                    )
                archive.extractall(scratch, [n for n in archive.namelist() if _MEMBER.fullmatch(n)])
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise InputError(f"{name}: is truncated or damaged ({error})") from None
        try:
            return storage.load(scratch, _KIND, newest_version)
        except InputError as error:
            raise InputError(str(error).replace(scratch, name)) from None
