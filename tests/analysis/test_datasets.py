"""The archive as data, held against the plan files as plain xarray opens them."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tclcore.analysis.history import lazy
from tclcore.analysis.history.datasets import open_archive, open_timeline
from tclcore.analysis.history.listing import find_plans
from tclcore.analysis.history.selection import day_before
from tclcore.errors import ArchiveError, InputError
from tclcore.settings.loading import load_settings
from tclcore.studies.rerun import rerun
from tests.support.sites import MARKUP, at, outdoor, plan_at, write_site


def stored(history, run, name="reference_power"):
    return xr.load_dataset(history.outcomes[run].path)[name].to_numpy()


def test_plans_with_different_steps_and_horizons_share_one_grid(history):
    archive = open_archive(history.folder.parent)
    assert dict(archive.sizes) == {"plan": 6, "lead_time": 120}
    assert list(archive.status.values) == ["published"] * 3 + ["fallback", "rejected", "published"]
    reference = archive.reference_power.to_numpy()
    np.testing.assert_array_equal(reference[0], stored(history, "first").repeat(2))
    np.testing.assert_array_equal(reference[5], np.append(stored(history, "other"), np.full(60, np.nan)))
    assert np.isnan(reference[3]).all()
    assert np.isnan(archive.tracking_error[3])


@pytest.mark.parametrize(
    "index",
    [
        {"plan": 1},
        {"plan": [5, 0, 0], "lead_time": 7},
        {"plan": 4, "lead_time": -1},
        {"plan": slice(None, None, -2), "lead_time": slice(50, 70, 3)},
        {"plan": slice(0, 0)},
        {"plan": xr.DataArray([0, 5], dims="point"), "lead_time": xr.DataArray([9, 2], dims="point")},
    ],
)
def test_indexing_before_loading_gives_what_indexing_after_does(history, index):
    unread, loaded = open_archive(history.folder).request_power, open_archive(history.folder).request_power.load()
    xr.testing.assert_identical(unread.isel(index).load(), loaded.isel(index))


def test_only_the_plans_that_are_indexed_are_read(history, monkeypatch):
    opened, real = [], lazy.read_extract
    monkeypatch.setattr(lazy, "read_extract", lambda path, until: opened.append(path) or real(path, until))
    archive, timeline = open_archive(history.folder), open_timeline(history.folder)
    assert not opened
    archive.reference_power.isel(plan=1).load()
    timeline.reference_power[:10].load()
    assert opened == [history.outcomes[run].path for run in ("second", "first")]


def test_a_group_is_found_by_name_wherever_a_plan_has_it(history):
    by_group = open_archive(history.folder, group="ac").group_reference_power
    np.testing.assert_array_equal(by_group[5, :60], stored(history, "other", "group_reference_power")[1])
    assert open_archive(history.folder, group=MARKUP).heat_gain.notnull().any("lead_time").sum() == 1
    # The first group of that plan is indoors.
    np.testing.assert_allclose(open_archive(history.folder).ambient_temperature[5, 0], outdoor(120))
    with pytest.raises(InputError, match="group named 'fridge'"):
        open_archive(history.folder, group="fridge")


def test_the_timeline_is_what_was_in_force(history):
    timeline = open_timeline(history.folder)
    parts = stored(history, "first")[:30].repeat(2), stored(history, "second").repeat(2), np.full(60, np.nan)
    np.testing.assert_array_equal(timeline.reference_power, np.concatenate([*parts, stored(history, "other")]))
    assert list(pd.unique(timeline.plan.values)) == [
        "20260715T160000Z-r1",
        "20260715T163000Z-r1",
        "",
        "20260715T180000Z-r1",
    ]
    assert timeline.lead_time.sel(time="2026-07-15T17:10:00") == np.timedelta64(40, "m")


def test_a_span_is_in_local_time_and_keeps_to_the_plans_steps(history):
    timeline = open_timeline(history.folder, "2026-07-15T12:19:30", "2026-07-15T12:40")
    assert timeline.time[0] == at(20).tz_localize(None).to_datetime64()
    expected = np.append(stored(history, "first")[20:30], stored(history, "second")[:10])
    np.testing.assert_array_equal(timeline.reference_power, expected)
    assert open_archive(history.folder, end="2026-07-15T12:40").sizes["plan"] == 2


def test_a_span_may_be_given_by_a_date_or_by_the_datasets_own_times(history):
    archive = open_archive(history.folder)
    start = archive.start.values[1]
    assert open_timeline(history.folder, start).time.values[0] == start
    assert open_archive(history.folder, pd.Timestamp(start).date()).sizes == archive.sizes


def test_the_datasets_can_be_saved(history, tmp_path):
    for dataset in (open_archive(history.folder), open_timeline(history.folder)):
        dataset.to_netcdf(tmp_path / "saved.nc")
        xr.testing.assert_equal(xr.load_dataset(tmp_path / "saved.nc", decode_timedelta=True), dataset)


def test_a_lost_or_spoilt_index_is_rebuilt_from_the_files(own_folder):
    expected = open_archive(own_folder).load()
    (index,) = own_folder.glob("*/index.json")
    for spoil in (index.unlink, lambda: index.write_text("{")):
        spoil()
        xr.testing.assert_identical(open_archive(own_folder).load(), expected)
    index.write_text(index.read_text().replace('"published"', '"rejected"'))
    assert len(find_plans(own_folder, status="published", rebuild=True)) == 3


def test_a_damaged_file_is_named(own_folder):
    archive = open_archive(own_folder)
    victim = sorted(own_folder.glob("*/*.nc"))[0]
    victim.write_bytes(victim.read_bytes()[:1000])
    with pytest.raises(ArchiveError, match=victim.name):
        archive.reference_power.load()
    assert victim.name in open_archive(own_folder).attrs["damaged"]


def test_what_cannot_be_opened_says_what_to_do(own_folder, tmp_path):
    with pytest.raises(InputError, match="no archive at"):
        open_archive(tmp_path / "absent")
    with pytest.raises(InputError, match="no plans from 2030-01-01"):
        open_timeline(own_folder, "2030-01-01")
    with pytest.raises(InputError, match="not after the start"):
        open_archive(own_folder, at(10), at(10))
    shutil.copytree(own_folder, own_folder.with_name("north"))
    with pytest.raises(InputError, match="several sites: north, test"):
        open_archive(own_folder.parent)


@pytest.mark.parametrize(
    ("zone", "time", "hours"),
    [("America/New_York", "2026-11-02T10:30Z", 25), ("America/Santiago", "2026-09-07T08:30Z", 23)],
)
def test_the_day_before_is_a_local_day(zone, time, hours):
    first, last = day_before(pd.Timestamp(time), zone)
    assert last - first == pd.Timedelta(hours=hours)
    assert last.tz_convert(zone).hour == 0


@pytest.mark.parametrize("changes", [{}, {"fleet.spread": 0.1}, {"plan.solver": "clarabel"}])
def test_a_plan_reruns_from_its_file_alone(tmp_path, changes):
    settings = load_settings(write_site(tmp_path / "site"))
    plan_at(settings, 0)
    moved = shutil.move(plan_at(settings, 20, changes).path, tmp_path / "moved.nc")
    shutil.rmtree(tmp_path / "site")
    again, original = rerun(moved), xr.load_dataset(moved)
    np.testing.assert_array_equal(again.reference_power, original.reference_power)
    np.testing.assert_array_equal(again.switch_probability, original.switch_probability)


def test_a_fallback_cannot_be_rerun(history):
    with pytest.raises(InputError, match="fell back"):
        rerun(history.outcomes["fallback"].path)
