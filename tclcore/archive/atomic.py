"""Files that appear whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tclcore.errors import ArchiveError

PARTIAL_FILES = ".*.partial"
_NEARLY_FULL = 4 * 2**20


def _flush(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def cannot_write(path: Path, error: Exception) -> ArchiveError:
    """The error for a failed write. HDF5 hides the system's reason, so the disk is asked as well."""
    reason = getattr(error, "strerror", None) or error
    with suppress(OSError):
        if shutil.disk_usage(path.parent).free < _NEARLY_FULL:
            reason = "the disk is full"
    return ArchiveError(f"Cannot write {path}: {reason}. Check the folder's free space and permissions.")


@contextmanager
def replacing(path: Path, drafts: Path | None = None) -> Iterator[Path]:
    """A draft to write, in the folder `drafts` or else beside `path`, which becomes `path` in one step."""
    draft = (drafts or path.parent) / PARTIAL_FILES.replace("*", uuid.uuid4().hex)
    try:
        yield draft
        _flush(draft, os.O_RDWR)
        draft.replace(path)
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
