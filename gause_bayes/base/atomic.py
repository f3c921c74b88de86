"""Writing a file so that it is either whole or as it was."""

import contextlib
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from gause_bayes.base.errors import DataError

_unfinished: set[Path] = set()


class WriteError(DataError, OSError):
    """A path that cannot be written: bad input to some callers, a failed write to others."""


def _refusal(path: str | os.PathLike[str], error: OSError) -> WriteError:
    cause = os.strerror(error.errno) if error.errno else str(error)
    return WriteError(
        f"Cannot write to {os.fspath(path)}: {cause}. Choose a folder that exists, has room and "
        "can be written."
    )


@contextlib.contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """An empty file beside ``path``, with its suffix, which replaces it if the block succeeds.

    Examples
    --------
    >>> with atomic_path("report.html") as temporary:
    ...     temporary.write_text(page, encoding="utf-8")
    """
    # A link is written through, as open() would do.
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if os.path.exists(target) and not os.path.isfile(target):
        raise WriteError(f"{os.fspath(path)} is a folder or a device. Give the name of a file.")
    temporary = target.with_name(f".partial-{secrets.token_hex(6)}{target.suffix[:16]}")
    _unfinished.add(temporary)
    try:
        temporary.touch(exist_ok=False)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise _refusal(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
        _unfinished.discard(temporary)


def discard_unfinished() -> None:
    """Remove the files that are being written, for a process that is about to end at once."""
    for temporary in list(_unfinished):
        with contextlib.suppress(OSError):
            temporary.unlink()


def writable_folder(path: str | os.PathLike[str]) -> Path:
    """Make the folder if need be, and prove that a file can be written in it."""
    folder = Path(os.path.expanduser(path))
    if os.path.exists(folder) and not os.path.isdir(folder):
        raise WriteError(f"{folder} is a file. Give the name of a folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"0")
    except OSError as error:
        raise _refusal(path, error) from error
    return folder
