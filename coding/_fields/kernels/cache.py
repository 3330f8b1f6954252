"""Keeping compiled kernels on disk, in a folder that only this user can write to."""

import hashlib
import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

_FOLDER = "kernels-1"  # The number is the format's version: a SHA-256 digest, then the object.


def cached(name: str, build: Callable[[], bytes]) -> bytes:
    """Return what is stored under `name`, building it first if it is missing or damaged.

    Processes that miss at once each build it, and replace the file atomically: none waits for
    another, which might be frozen. With no usable folder, nothing is kept.
    """
    content = None
    for folder in _folders():
        if stored := _read(folder / name):
            return stored
        if not os.access(folder, os.W_OK):
            continue
        content = content or build()
        with suppress(OSError), tempfile.TemporaryDirectory(dir=folder) as scratch:
            draft = Path(scratch, name)
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(folder / name)
            break
    return content or build()


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    digest, content = stored[:32], stored[32:]
    return content if hashlib.sha256(content).digest() == digest else None


def _folders() -> Iterator[Path]:
    """Yield the user's cache folder, then a temporary one for a read-only home."""
    for locate in (_in_home, _in_temporary):
        try:
            folder = locate()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            status = folder.lstat()
        except (OSError, RuntimeError):  # RuntimeError: the user has no home.
            continue
        # What is in the folder will be executed.
        if stat.S_ISDIR(status.st_mode) and _is_private(status):
            yield folder


def _in_home() -> Path:
    root = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (root if root.is_absolute() else Path.home() / ".cache") / "linsep" / _FOLDER


def _in_temporary() -> Path:
    user = os.geteuid() if os.name == "posix" else "user"
    return Path(tempfile.gettempdir(), f"linsep-{user}-{_FOLDER}")


def _is_private(status: os.stat_result) -> bool:
    return os.name != "posix" or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)
