"""An archive that the first release wrote, alone and with today's plans in it."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tclcore
from tclcore.analysis.history.listing import find_plans
from tclcore.analysis.report.answer import report_record
from tclcore.analysis.report.content import gather_report
from tclcore.analysis.report.page import render
from tclcore.archive.publishing import publish
from tests.released.record import STORED

FIRST, SECOND, WHAT_IF = "20260715T160000Z-r1", "20260715T162000Z-r1", "20260715T162000Z-r2"
REJECTED, FALLBACK = "20260715T164000Z-r1", "20260715T164000Z-r2"
STATUSES = {FIRST: "published", SECOND: "published", WHAT_IF: "what-if", REJECTED: "rejected", FALLBACK: "fallback"}
# The meter's file is the promise plus 1% of these [MW].
CAPACITY = 11


def file_of(site, plan):
    return site / "archive" / "released" / "2026-07-15" / f"{plan}.nc"


def reference(*plans):
    """As xarray alone reads it."""
    return np.concatenate([xr.load_dataset(file_of(STORED / "site", plan)).reference_power for plan in plans])


def plan_on(site, clock, *changes):
    return tclcore.plan(tclcore.load_settings(site / "tclplan.toml", changes), f"2026-07-15T{clock}Z")


@pytest.mark.parametrize("index", ["as written", "lost"])
def test_it_lists(site, index):
    if index == "lost":
        file_of(site, FIRST).with_name("index.json").unlink()
    for status in set(STATUSES.values()):
        found = [each.entry.id for each in find_plans(site / "archive", None, None, status=status)]
        assert found == [plan for plan in STATUSES if STATUSES[plan] == status]
    assert tclcore.open_archive(site / "archive").sizes["plan"] == len(STATUSES)


@pytest.mark.parametrize("plan", [None, *STATUSES])
def test_it_reports(site, plan):
    report = gather_report(file_of(site, plan) if plan else site / "archive" / "released")
    assert report_record(report)["plans"] == {None: [FIRST, SECOND], FALLBACK: []}.get(plan, [plan])
    assert (b"absent.csv" if plan == FALLBACK else b"Group ac") in render(report)


def test_it_scores(site):
    scores = tclcore.score(site / "archive", site / "meter.csv", site / "weather.csv")
    np.testing.assert_allclose(scores.reference_power[:40], reference(FIRST, SECOND))
    assert (scores.bias, scores.tracking_error, scores.forecast_error) == pytest.approx((1, 1, 0), abs=1e-3)


@pytest.mark.parametrize("plan", [FIRST, SECOND, WHAT_IF, REJECTED])
def test_it_reruns_to_the_same_promise_and_verdict(site, plan):
    again = tclcore.rerun(file_of(site, plan))
    np.testing.assert_allclose(again.reference_power, reference(plan), atol=0.002 * CAPACITY)
    assert again.status == ("rejected" if plan == REJECTED else "published")


def test_a_fallback_says_that_it_cannot_be_rerun(site):
    with pytest.raises(tclcore.InputError, match="fell back"):
        tclcore.rerun(file_of(site, FALLBACK))


def test_the_same_settings_plan_as_they_did(site):
    plans = [plan_on(site, clock, f"archive.path={site / 'empty'}") for clock in ("16:00", "16:20")]
    promised = np.concatenate([plan.reference_power for plan in plans])
    np.testing.assert_allclose(promised, reference(FIRST, SECOND), atol=0.002 * CAPACITY)


def test_it_is_planned_on_from_and_then_read_as_one(site):
    stored = {path: path.read_bytes() for path in site.rglob("*.nc")}
    newer = [plan_on(site, "16:40"), plan_on(site, "17:00", "fleet.max_offset=0.5")]
    assert (newer[0].state_source, newer[0].previous_plan) == ("previous_plan", SECOND)
    assert newer[0].encoding["source"].endswith("20260715T164000Z-r3.nc")
    folder = site / "archive" / "released"
    assert json.loads((folder / "policy.json").read_text())["policies"][-1]["plan"] == "20260715T170000Z-r1"

    promised = np.concatenate([reference(FIRST, SECOND), *(plan.reference_power for plan in newer)])
    timeline = tclcore.open_timeline(folder).load()
    np.testing.assert_allclose(timeline.reference_power, promised)
    archive = tclcore.open_archive(folder).load()
    assert archive.format_version.to_numpy().tolist().count(1) >= len(STATUSES) == archive.sizes["plan"] - 2
    times = pd.date_range("2026-07-15T16:00Z", periods=80, freq="min", name="time")
    pd.Series(promised - 0.02 * CAPACITY, times, name="power (MW)").to_csv(site / "meter.csv")
    assert tclcore.score(folder, site / "meter.csv", site / "weather.csv").bias == pytest.approx(-2, abs=1e-3)
    report = gather_report(folder)
    assert report_record(report)["plans"] == [FIRST, SECOND, "20260715T164000Z-r3", "20260715T170000Z-r1"]
    assert b"Group ac" in render(report)
    assert all(path.read_bytes() == content for path, content in stored.items())


def test_a_newer_plan_can_cut_a_stored_one_short(site):
    """The policy file then holds both, so the stored plan's table must come out as the release wrote it."""
    path = site / "archive" / "released" / "policy.json"
    (before,) = json.loads(path.read_text())["policies"]
    assert plan_on(site, "16:30").previous_plan == SECOND
    publish(path.parent, pd.Timestamp("2026-07-15T16:20Z"))
    stored, newer = json.loads(path.read_text())["policies"]
    assert stored["valid_until"] == newer["valid_from"] == "2026-07-15T16:30:00Z"
    for key, table in before["groups"]["ac"]["switch_probability"].items():
        assert stored["groups"]["ac"]["switch_probability"][key][:10] == table[:10]
    assert (stored["rule"], stored["groups"]["ac"]["bin_edges"]) == ("default", before["groups"]["ac"]["bin_edges"])
