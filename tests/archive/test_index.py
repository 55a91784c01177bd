import os
import shutil

import pytest

from tclcore.archive import index
from tclcore.archive.index import list_plans
from tclcore.errors import ArchiveError
from tests.support.small_site import START, minutes


def test_listing_opens_no_plan(add, site, monkeypatch):
    paths = [add(0), add(0), add(1440)]
    monkeypatch.delattr(index, "read_attributes")
    monkeypatch.delattr(index, "read_plan")
    entries = list_plans(site.parent).entries
    assert [entry.path for entry in entries] == paths
    assert [entry.revision for entry in entries] == [1, 2, 1]
    assert entries[0].attributes["tracking_error"] > 0


@pytest.mark.parametrize("content", [None, "", "[1]", '{"20260715T160000Z-r1.nc": 3}', '{"a": {"stamp": 1'])
def test_a_lost_or_spoilt_index_is_rebuilt(add, site, content):
    file = add(0).with_name("index.json")
    before, kept = list_plans(site), file.read_text()
    file.unlink() if content is None else file.write_text(content)
    assert list_plans(site) == before
    assert file.read_text() == kept


def test_the_index_follows_files_that_come_and_go(add, site):
    first, second = add(0), add(30)
    third = shutil.move(second, second.with_name("20260715T163000Z-r10.nc"))
    first.unlink()
    assert [entry.path for entry in list_plans(site).entries] == [third]
    assert add(30).name == "20260715T163000Z-r11.nc"


def test_a_span_finds_plans_that_began_on_an_earlier_day(add, site):
    add(0)
    late = add(470)
    midnight = START + minutes(480)
    assert [entry.path for entry in list_plans(site, midnight, midnight + minutes(5)).entries] == [late]


def test_an_archive_lists_every_site(add, site):
    add(0)
    shutil.copytree(site, site.with_name("other"))
    (site.parent / "notes").mkdir()
    assert len(list_plans(site.parent).entries) == 2
    assert len(list_plans(site).entries) == 1


def test_a_damaged_file_is_named_and_skipped_every_time(add, site, caplog):
    bad, good = add(0), add(30)
    content = bad.read_bytes()
    bad.write_bytes(content[:-20000] + bytes(20000))
    for _ in range(2):
        listing = list_plans(site)
        assert [entry.path for entry in listing.entries] == [good]
        assert str(bad) in listing.damaged[0]
    assert str(bad) in caplog.text
    bad.write_bytes(content)
    assert len(list_plans(site).entries) == 2


def test_rebuilding_finds_damage_that_left_the_size_and_time(add, site):
    path = add(0)
    stat = path.stat()
    path.write_bytes(bytes(stat.st_size))
    os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert len(list_plans(site).entries) == 1
    assert len(list_plans(site, rebuild=True).damaged) == 1
    assert list_plans(site).entries == ()


def test_a_file_in_place_of_the_archive_is_explained(tmp_path):
    (tmp_path / "archive").touch()
    with pytest.raises(ArchiveError, match=r"Check archive\.path"):
        list_plans(tmp_path / "archive")
