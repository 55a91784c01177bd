"""The extract beside a plan, which is only a cache, and the one that stays when an old plan is removed."""

import json
import shutil

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tclcore
from tclcore.analysis.report.answer import report_record
from tclcore.analysis.report.content import gather_report
from tclcore.analysis.report.page import render
from tclcore.archive import retention
from tclcore.archive.files import read_extract, read_plan
from tclcore.archive.holds import end_hold
from tclcore.archive.index import list_plans
from tclcore.archive.retention import remove_old_plans
from tclcore.pipeline.run import run_plan
from tclcore.settlement.plans import read_plans
from tests.support.sites import place_hold
from tests.support.small_site import START, minutes, small_site

DAY = 1440


def assert_is_of(extract, path):
    plan = read_plan(path).isel(time=slice(extract.steps))
    np.testing.assert_equal(extract.attrs, plan.attrs)
    assert {"reference_power", "switch_probability", "flexibility", "group"} <= set(extract.values)
    for name, values in extract.values.items():
        np.testing.assert_array_equal(values, plan[name], name)


def test_a_stored_plan_is_reported_without_opening_it(add, site, monkeypatch):
    paths = [add(later) for later in (0, 30, 60)]
    assert_is_of(read_extract(paths[0], START + minutes(30)), paths[0])
    opened, real = [], netCDF4.Dataset
    monkeypatch.setattr(netCDF4, "Dataset", lambda path: opened.append(path) or real(path))
    gather_report(site)
    # The newest plan tells the site's time zone and meter.
    assert set(opened) == {paths[-1]}


@pytest.mark.parametrize("fault", ["lost", "cut short", "one wrong bit", "another plan's", "too few steps"])
def test_the_plan_stands_in_for_a_faulty_extract_and_a_report_mends_it(add, site, fault):
    path, other = add(0), add(30, tracking_error=9.0)
    beside = path.with_suffix(".extract")
    content = beside.read_bytes()
    beside.unlink()
    if fault == "too few steps":
        assert read_extract(path, START + minutes(10), cache=True).steps == 10
    elif fault != "lost":
        flipped = content[:999] + bytes([content[999] ^ 1]) + content[1000:]
        foreign = other.with_suffix(".extract").read_bytes()
        beside.write_bytes({"cut short": content[:999], "one wrong bit": flipped}.get(fault, foreign))
    extract = read_extract(path, START + minutes(30))
    assert extract.steps == 30
    assert_is_of(extract, path)
    gather_report(site)
    assert beside.stat().st_size == pytest.approx(len(content), rel=0.05)


@pytest.fixture
def weeks(add, site):
    """A day with plans that cut one another short, a rejected one, a what-if and a hold; then two later days."""
    made = {"created": (START - minutes(5)).isoformat()}
    for later in (0, 10, 20, 50):
        add(later, **made)
    add(15, what_if=1)
    add(90, status="rejected", failures="Too far.")
    place_hold(site, "fault", "ann", START + minutes(60))
    end_hold(site, "mended", "ann", START + minutes(65))
    return [add(days * DAY) for days in (8, 10)]


def test_what_is_kept_of_old_plans_gives_the_same_timeline_scores_settlement_and_report(weeks, site, tmp_path):
    times = pd.date_range(START, periods=60, freq="min", name="time")
    pd.Series(50 + np.arange(60) / 10, times, name="power (MW)").to_csv(meter := tmp_path / "meter.csv")
    span = {"end": START + minutes(150)}

    def told():
        report = gather_report(site, metered=meter, **span)
        scores = tclcore.score(site, meter, **span)
        settled = read_plans(site, START, span["end"]).fleet.to_csv()
        return json.dumps(report_record(report), default=str), len(render(report)), scores.tracking_error, settled

    timeline, before = tclcore.open_timeline(site, group="ac", **span).load(), told()
    listed = [entry.id for entry in list_plans(site).entries]
    # What is kept must not depend on the caches.
    next(site.rglob("*.extract")).unlink()
    remove_old_plans(site, 5, START + minutes(10 * DAY))
    assert sorted(site.rglob("*.nc")) == weeks
    assert {path.suffix for path in (site / "2026-07-15").iterdir()} == {".kept", ".json"}
    (site / "2026-07-15/index.json").unlink()
    assert [entry.id for entry in list_plans(site, rebuild=True).entries] == listed
    xr.testing.assert_identical(tclcore.open_timeline(site, group="ac", **span).load(), timeline)
    assert told() == before


def test_a_removed_plan_says_so_and_keeps_its_name(weeks, add, site):
    remove_old_plans(site, 5, START + minutes(10 * DAY))
    kept = list_plans(site).entries[0].path
    with pytest.raises(tclcore.TclplanError, match=r"older than archive\.keep_days"):
        tclcore.rerun(kept)
    assert b"Group ac" in render(gather_report(kept))
    assert add(0).name == "20260715T160000Z-r2.nc"
    kept.write_bytes(kept.read_bytes()[:-9])
    assert kept.name in list_plans(site).damaged[0]


def test_nothing_goes_by_default_nor_because_of_a_start_in_the_future(add, site):
    now = (pd.Timestamp.now("UTC").floor("min") - START) / minutes(1)
    old, recent = add(0), add(now - DAY)
    remove_old_plans(site, None, START + minutes(now))
    assert old.exists()
    remove_old_plans(site, 2, START + minutes(now + 365 * DAY))
    assert (old.exists(), recent.exists()) == (False, True)


def test_a_plan_stays_if_what_is_kept_cannot_be_written_and_is_listed_once_after_a_crash(
    weeks, site, monkeypatch, caplog, tmp_path
):
    plans = sorted(site.rglob("*.nc"))
    backup = shutil.copy(plans[0], tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr("tclcore.archive.atomic._flush", lambda *_: (_ for _ in ()).throw(OSError(28, "No space")))
        remove_old_plans(site, 5, START + minutes(10 * DAY))
    assert sorted(site.rglob("*.nc")) == plans and "the disk is full" in caplog.text
    monkeypatch.setattr(retention, "MOST_A_RUN", 1)
    remove_old_plans(site, 2, START + minutes(30 * DAY))
    assert sorted(site.rglob("*.nc")) == weeks
    shutil.copy(backup, plans[0])
    assert [entry.whole for entry in list_plans(site).entries if entry.id == plans[0].stem] == [True]


def test_a_run_that_publishes_removes_what_the_setting_says_and_the_next_goes_on(tmp_path):
    settings = small_site(tmp_path, "archive.keep_days=2", "fleet.count=2000")
    old = run_plan(settings, START).path
    run_plan(settings, START + minutes(5 * DAY), what_if=True)
    assert old.exists()
    newer = run_plan(settings, START + minutes(5 * DAY))
    assert (old.exists(), old.with_suffix(".kept").exists()) == (False, True)
    assert run_plan(settings, START + minutes(5 * DAY + 30)).plan.previous_plan == newer.path.stem
