"""Replace files whole or not at all: one file, or several that belong together.

New contents go to hidden files beside their targets, and are renamed into place once all are on
the disk. A folder is never swapped for another, since it may also hold the user's own files.
"""

import errno
import os
import re
import secrets
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path

_PARTIAL = re.compile(r"\..*\.partial", re.DOTALL)
_OUR_PARTIALS = f".*.{'[0-9a-f]' * 12}.partial"
_ABANDONED_AFTER_SECONDS = 24 * 3600


def write_atomically(path: str | Path, content: bytes | str) -> None:
    """Replace the file whole, or leave it as it was.

    A link stays, and its target is replaced. A pipe or a device is written to.
    """
    with _change() as change:
        change.write(Path(path), content.encode() if isinstance(content, str) else content)


def remove(folder: str | Path, pattern: str) -> None:
    """Delete what matches the pattern, except what the same `together` block writes."""
    with _change() as change:
        change.removals.append((Path(os.path.realpath(folder)), pattern))


@contextmanager
def together() -> Iterator[None]:
    """Make every write and removal in the block take effect at its end, or after an error none.

    Until then a reader sees the old files, inside the block too. Blocks may be nested.
    """
    with _change():
        yield


def is_partial(path: Path) -> bool:
    """Whether this is a hidden file of a write that is under way, or that was killed."""
    return bool(_PARTIAL.fullmatch(path.name))


class _Change:
    def __init__(self) -> None:
        self.staged: dict[Path, Path] = {}  # by target, the hidden file with its new content
        self.streams: list[tuple[Path, bytes]] = []
        self.removals: list[tuple[Path, str]] = []
        self.written: set[Path] = set()  # the targets, and the links that lead to them
        self.hidden: list[Path] = []

    def write(self, path: Path, content: bytes) -> None:
        with blaming(path):
            target = Path(os.path.realpath(path))
            self.written |= {target, Path(os.path.realpath(path.parent), path.name)}
            if path.is_dir():
                raise IsADirectoryError(errno.EISDIR, "is a folder, not a file")
            if path.exists() and not path.is_file():
                self.streams.append((path, content))
                return
            if target.is_symlink():
                raise OSError(errno.ELOOP, "is a link that leads back to itself")
            target.parent.mkdir(parents=True, exist_ok=True)
            with (staged := self._beside(target)).open("xb") as file:
                with suppress(OSError):  # a new file has no mode yet, and some disks keep none
                    shutil.copymode(target, staged)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            self.staged[target] = staged

    def commit(self) -> None:
        for path, content in self.streams:
            with blaming(path), path.open("wb") as stream:
                stream.write(content)
        folders = {target.parent for target in self.staged}
        with _locked(folders), ExitStack() as undo:
            for target, staged in self.staged.items():
                with blaming(target):
                    if len(self.staged) > 1 or self.removals:
                        undo.callback(_quietly, self._way_back(target))
                    staged.replace(target)
            for folder, pattern in self.removals:
                for path in list(self._unwritten(folder.glob(pattern))):
                    aside = self._beside(path)
                    undo.callback(_quietly, partial(aside.replace, path))
                    path.replace(aside)
            undo.pop_all()
        for folder in folders:
            _delete_abandoned(folder)

    def _beside(self, target: Path) -> Path:
        self.hidden.append(target.with_name(f".{target.name[:50]}.{secrets.token_hex(6)}.partial"))
        return self.hidden[-1]

    def _way_back(self, target: Path) -> Callable[[], object]:
        """Keep the old content under a second name, so that the target is never missing."""
        if not target.exists():
            return target.unlink
        old = self._beside(target)
        try:
            old.hardlink_to(target)
        except OSError:
            shutil.copy(target, old)
        return partial(old.replace, target)

    def _unwritten(self, paths: Iterable[Path]) -> Iterator[Path]:
        for path in paths:
            if any(path in target.parents for target in self.written):
                yield from self._unwritten(path.iterdir())
            elif path not in self.written and not is_partial(path):
                yield path


_current: ContextVar[_Change | None] = ContextVar("change", default=None)


@contextmanager
def _change() -> Iterator[_Change]:
    if (outer := _current.get()) is not None:
        yield outer
        return
    token = _current.set(change := _Change())
    try:
        yield change
        change.commit()
    finally:
        _current.reset(token)
        for path in change.hidden:
            _delete(path)


@contextmanager
def _locked(folders: Iterable[Path]) -> Iterator[None]:
    """Make two writers to a folder take turns, where the file system has locks."""
    with ExitStack() as held:
        if sys.platform != "win32":
            import fcntl

            for folder in sorted(folders):
                with suppress(OSError):
                    descriptor = os.open(folder, os.O_RDONLY)
                    held.callback(os.close, descriptor)
                    fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Name the user's file in an error, in place of a hidden one or of none."""
    try:
        yield
    except OSError as error:
        if error.errno and (not error.filename or is_partial(Path(error.filename))):
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise


def _quietly(action: Callable[[], object]) -> None:
    with suppress(OSError):
        action()


def _delete(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()


def _delete_abandoned(folder: Path) -> None:
    with suppress(OSError):
        for path in folder.glob(_OUR_PARTIALS):
            if time.time() - path.lstat().st_ctime > _ABANDONED_AFTER_SECONDS:
                _delete(path)
