"""Working where little can be assumed: a read-only home or a legacy console."""

import atexit
import codecs
import functools
import io
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_PLAIN = {"±": "+/-", "≤": "<=", "≥": ">=", "−": "-", "–": "-", "×": "x", "…": "...", "σ": "sigma"}


def can_write_in(folder: str | Path) -> bool:
    """Whether the folder takes new files, or could be made. Permissions alone do not tell."""
    path = Path(folder).absolute()
    try:
        nearest = next(place for place in (path, *path.parents) if place.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError:
        return False
    return True


@functools.cache
def spare_cache() -> Path:
    """A cache folder among the temporary files. It is private, since a cache holds code."""
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir(), f"mendgym-cache-{os.getuid()}")
        with suppress(OSError):
            folder.mkdir(mode=0o700, exist_ok=True)
            found = folder.lstat()
            if found.st_uid == os.getuid() and not found.st_mode & 0o077 and can_write_in(folder):
                return folder
    folder = Path(tempfile.mkdtemp(prefix="mendgym-cache-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def redirect_unwritable_caches() -> None:
    """Call this before importing PyMC or Matplotlib, which write to the home folder."""
    home, variables = Path(os.path.expanduser("~")), os.environ  # noqa: PTH111 (never raises)
    with suppress(OSError):  # without any temporary folder, the libraries speak for themselves
        if not can_write_in(variables.get("XDG_CACHE_HOME") or home / ".cache"):
            variables["XDG_CACHE_HOME"] = str(spare_cache())
        if not can_write_in(variables.get("XDG_CONFIG_HOME") or home / ".config"):
            variables.setdefault("MPLCONFIGDIR", str(spare_cache() / "matplotlib"))
        flags = variables.get("PYTENSOR_FLAGS", "")
        if "compiledir" not in flags and not can_write_in(home / ".pytensor"):
            variables["PYTENSOR_FLAGS"] = f"base_compiledir={spare_cache() / 'pytensor'},{flags}"


@contextmanager
def tolerant_console() -> Iterator[None]:
    """Spell out a character that the console lacks, in place of failing on it."""
    codecs.register_error("mendgym", _spelled_out)
    with ExitStack() as restore:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                restore.callback(_restore, stream, stream.errors)
                stream.reconfigure(errors="mendgym")
        yield


def _restore(stream: io.TextIOWrapper, errors: str | None) -> None:
    with suppress(OSError):  # it flushes, and the reader of a pipe may have left
        stream.reconfigure(errors=errors)


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    # An escape keeps two names apart, where "?" would not.
    plain = "".join(_PLAIN.get(c, c) for c in error.object[error.start : error.end])
    return plain.encode("ascii", "backslashreplace").decode(), error.end
