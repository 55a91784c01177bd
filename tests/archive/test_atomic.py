"""What a failed or refused write does and says."""

import errno
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from tclcore.archive import atomic
from tclcore.archive.publishing import broadcast_plan
from tclcore.errors import ArchiveError
from tclcore.pipeline.run import run_plan
from tests.support.small_site import START, small_site


@pytest.fixture
def held_open(monkeypatch):
    """Refuses so many renames onto policy.json, as Windows does while a reader has it open."""
    monkeypatch.setattr(atomic, "time", SimpleNamespace(sleep=lambda _: None))
    rename, held = Path.replace, SimpleNamespace(refusals=0)

    def refusing(draft, path):
        if path.name == "policy.json" and held.refusals:
            held.refusals -= 1
            raise PermissionError(errno.EACCES, "Access is denied")
        return rename(draft, path)

    monkeypatch.setattr(Path, "replace", refusing)
    return held


def test_a_reader_of_the_policy_file_does_not_cost_a_plan(held_open, tmp_path):
    held_open.refusals = 20
    outcome = run_plan(small_site(tmp_path), START)
    assert (outcome.status, held_open.refusals) == ("published", 0)
    assert broadcast_plan(outcome.path.parents[1], START) == outcome.path.stem


def test_a_file_that_is_never_let_go_is_named_and_kept_whole(held_open, tmp_path):
    held_open.refusals = 10**6
    (path := tmp_path / "policy.json").write_text("old")
    with pytest.raises(ArchiveError, match="another program keeps it open"), atomic.replacing(path) as draft:
        draft.write_text("new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(not hasattr(os, "statvfs"), reason="needs POSIX")
@pytest.mark.parametrize(
    ("error", "read_only", "writable", "reason"),
    [
        (OSError(errno.EROFS, "Read-only file system"), True, False, "the disk is read-only"),
        (OSError(errno.EACCES, "Permission denied"), True, False, "the disk is read-only"),
        (RuntimeError("NetCDF: HDF error"), True, False, "the disk is read-only"),
        (OSError(errno.EACCES, "Permission denied"), False, False, "Permission denied"),
        (OSError(errno.ENOTDIR, "Not a directory"), False, True, "Not a directory"),
        (OSError(errno.EACCES, "Permission denied"), False, True, "the disk is full"),
        (RuntimeError("NetCDF: HDF error"), False, True, "the disk is full"),
    ],
)
def test_a_disk_with_little_room_is_called_full_only_if_that_is_the_cause(
    monkeypatch, tmp_path, error, read_only, writable, reason
):
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
        patch.setattr(os, "statvfs", lambda _: SimpleNamespace(f_flag=os.ST_RDONLY * read_only))
        patch.setattr(os, "access", lambda *_: writable)
        message = str(atomic.cannot_write(tmp_path / "plan.nc", error))
    assert f"plan.nc: {reason}." in message
