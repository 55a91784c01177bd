"""Files that appear whole or not at all."""

import errno
import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tclcore.errors import ArchiveError

PARTIAL_FILES = ".*.partial"
_NEARLY_FULL = 4 * 2**20
# About 10 s in all, and often enough to find the gaps between a busy reader's reads [s].
_RENAME_PAUSES = (0.01, 0.02, 0.05, *[0.1] * 100)


def _flush(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _reason(folder: Path, error: Exception) -> str:
    """HDF5 hides the system's reason behind "Permission denied" or words of its own, so the disk is asked as well."""
    number = getattr(error, "errno", None)
    vague = number in (None, errno.EACCES) or number < 0
    with suppress(OSError):
        if vague and hasattr(os, "statvfs") and os.statvfs(folder).f_flag & os.ST_RDONLY:
            number = errno.EROFS
        elif vague and os.access(folder, os.W_OK) and shutil.disk_usage(folder).free < _NEARLY_FULL:
            number = errno.ENOSPC
    known: dict[int | None, str] = {errno.EROFS: "the disk is read-only", errno.ENOSPC: "the disk is full"}
    return known.get(number) or str(getattr(error, "strerror", None) or error)


def cannot_write(path: Path, error: Exception) -> ArchiveError:
    """The error for a failed write."""
    reason = _reason(path.parent, error)
    return ArchiveError(f"Cannot write {path}: {reason}. Check the folder's free space and permissions.")


def _rename(draft: Path, path: Path) -> None:
    """Windows refuses while another program, like a web server or a virus scanner, has either file open."""
    for pause in (*_RENAME_PAUSES, None):
        try:
            draft.replace(path)
            return
        except PermissionError as error:
            if pause is None or path.is_dir():
                cause = f"{error.strerror}, or another program keeps it open"
                raise ArchiveError(f"Cannot replace {path}: {cause}. Close it, or check its permissions.") from None
            time.sleep(pause)


@contextmanager
def replacing(path: Path, drafts: Path | None = None) -> Iterator[Path]:
    """A draft to write, in the folder `drafts` or else beside `path`, which becomes `path` in one step."""
    draft = (drafts or path.parent) / PARTIAL_FILES.replace("*", uuid.uuid4().hex)
    try:
        yield draft
        _flush(draft, os.O_RDWR)
        _rename(draft, path)
    except (OSError, RuntimeError) as error:
        raise cannot_write(path, error) from None
    finally:
        with suppress(OSError):
            # HDF5 keeps a file open after a failed write, and unlinking alone would not free its space.
            os.truncate(draft, 0)
            draft.unlink()
    # Not every system can flush a folder.
    with suppress(OSError):
        _flush(path.parent, os.O_RDONLY)
