"""The archives that the releases wrote, alone and with today's plans in them."""

import json
import re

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
from tests.released.record import HERE

FIRST, SECOND = "20260715T160000Z-r1", "20260715T162000Z-r1"
STATUSES = {
    "0.1.0": {FIRST: "published", SECOND: "published", "20260715T162000Z-r2": "what-if"}
    | {"20260715T164000Z-r1": "rejected", "20260715T164000Z-r2": "fallback"},
    "0.2.0": {FIRST: "published", SECOND: "published", "20260715T164000Z-r1": "fallback"},
}
#: The minutes after 16:00 in which the site was held.
HELD = {"0.1.0": slice(0), "0.2.0": slice(15, 20)}
#: How far a promise may move, as a share of rated power. Houses are a sample, which another version may draw anew.
SHIFT = {"0.1.0": 0.002, "0.2.0": 0.015}
with_houses = pytest.mark.parametrize("version", ["0.2.0"])


def file_of(site, plan):
    return site / "archive" / "released" / "2026-07-15" / f"{plan}.nc"


def stored(version, plan):
    """As xarray alone reads it."""
    return xr.load_dataset(file_of(HERE / version / "site", plan))


def in_force(version):
    promised = np.concatenate([stored(version, plan).reference_power for plan in (FIRST, SECOND)])
    promised[HELD[version]] = np.nan
    return promised


def plan_on(site, clock, *changes):
    return tclcore.plan(tclcore.load_settings(site / "tclplan.toml", changes), f"2026-07-15T{clock}Z")


def test_it_names_no_folder_of_the_machine_that_wrote_it(version):
    for path in (HERE / version).rglob("*.*"):
        if path.suffix not in (".gz", ".pyc"):
            text = str(xr.load_dataset(path).attrs) if path.suffix == ".nc" else path.read_text(encoding="utf-8")
            assert not re.search(r"(?<![\w/:.°$])/[a-z]+/\w", text), path


@pytest.mark.parametrize("index", ["as written", "lost"])
def test_it_opens_whole(version, site, index):
    statuses = STATUSES[version]
    if index == "lost":
        file_of(site, FIRST).with_name("index.json").unlink()
    for status in set(statuses.values()):
        found = [each.entry.id for each in find_plans(site / "archive", None, None, status=status)]
        assert found == [plan for plan in statuses if statuses[plan] == status]
    archive = tclcore.open_archive(site / "archive", group="ac").load()
    assert (archive.sizes["plan"], archive.damaged) == (len(statuses), "")
    for name, values in stored(version, SECOND).isel(group=0).data_vars.items():
        if values.dims == ("time",):
            np.testing.assert_array_equal(archive[name].sel(plan=SECOND), values, name)


def test_it_reports(version, site):
    for plan, status in STATUSES[version].items():
        report = gather_report(file_of(site, plan))
        assert report_record(report)["plans"] == [plan] * (status != "fallback")
        assert (b"absent.csv" if status == "fallback" else b"Group ac") in render(report)
    report = gather_report(site / "archive" / "released")
    assert report_record(report)["plans"] == [FIRST, SECOND]
    assert b"Group ac" in render(report)


def test_it_scores(version, site):
    """The meter's file is the promise, with any signal, plus 1% of the rated power."""
    scores = tclcore.score(site / "archive", site / "meter.csv", site / "weather.csv")
    np.testing.assert_allclose(scores.reference_power[:40], in_force(version))
    assert (scores.bias, scores.tracking_error, scores.forecast_error) == pytest.approx((1, 1, 0), abs=1e-3)


def test_it_reruns_to_the_same_promise_and_verdict(version, site):
    for plan, status in STATUSES[version].items():
        if status == "fallback":
            with pytest.raises(tclcore.InputError, match="fell back"):
                tclcore.rerun(file_of(site, plan))
            continue
        again, before = tclcore.rerun(file_of(site, plan)), stored(version, plan)
        np.testing.assert_allclose(again.reference_power, before.reference_power, atol=SHIFT[version] * before.capacity)
        assert again.status == before.status


def test_the_same_settings_plan_as_they_did(version, site):
    # The second plan of houses had a hold and a meter to go on from.
    for clock, plan in [("16:00", FIRST), ("16:20", SECOND)][: 1 if version == "0.2.0" else 2]:
        again, before = plan_on(site, clock, f"archive.path={site / 'empty'}"), stored(version, plan)
        np.testing.assert_allclose(again.reference_power, before.reference_power, atol=SHIFT[version] * before.capacity)


def test_it_is_planned_on_from_and_then_read_as_one(version, site):
    files = {path: path.read_bytes() for path in site.rglob("*.nc")}
    newer = [plan_on(site, "16:40"), plan_on(site, "17:00", "fleet.max_offset=0.5")]
    assert (newer[0].state_source, newer[0].previous_plan) == ("previous_plan", SECOND)
    third = f"20260715T164000Z-r{sum('T1640' in plan for plan in STATUSES[version]) + 1}"
    assert newer[0].encoding["source"].endswith(f"{third}.nc")
    folder = site / "archive" / "released"
    assert json.loads((folder / "policy.json").read_text())["policies"][-1]["plan"] == "20260715T170000Z-r1"

    promised = np.concatenate([in_force(version), *(plan.reference_power for plan in newer)])
    np.testing.assert_allclose(tclcore.open_timeline(folder).reference_power, promised)
    assert tclcore.open_archive(folder).load().sizes["plan"] == len(files) + 2
    times = pd.date_range("2026-07-15T16:00Z", periods=80, freq="min", name="time")
    pd.Series(promised - 0.02 * newer[0].capacity, times, name="power (MW)").dropna().to_csv(site / "meter.csv")
    scores = tclcore.score(folder, site / "meter.csv", site / "weather.csv", start="2026-07-15T16:14Z")
    assert scores.bias == pytest.approx(-2, abs=1e-3)
    report = gather_report(folder)
    assert report_record(report)["plans"] == [FIRST, SECOND, third, "20260715T170000Z-r1"]
    assert b"Group ac" in render(report)
    assert all(path.read_bytes() == content for path, content in files.items())


def test_a_newer_plan_can_cut_a_stored_one_short(site):
    """The policy file then holds both, so the stored plan's table must come out as the release wrote it."""
    path = site / "archive" / "released" / "policy.json"
    (before,) = json.loads(path.read_text())["policies"]
    assert plan_on(site, "16:30").previous_plan == SECOND
    publish(path.parent, pd.Timestamp("2026-07-15T16:20Z"))
    cut, newer = json.loads(path.read_text())["policies"]
    assert cut["valid_until"] == newer["valid_from"] == "2026-07-15T16:30:00Z"
    tables = [each["groups"]["ac"] for each in (cut, before)]
    for key, table in tables[1]["switch_probability"].items():
        assert tables[0]["switch_probability"][key][:10] == table[:10]
    assert tables[0].get("offset", [])[:10] == tables[1].get("offset", [])[:10]
    assert (cut["rule"], tables[0]["bin_edges"]) == (before["rule"], tables[1]["bin_edges"])


@with_houses
def test_its_hold_and_its_regulators_log_are_reported(site):
    (site / "meter.csv").unlink()
    record = report_record(gather_report(site / "archive" / "released", end="2026-07-15T16:40Z"))
    (hold,) = record["holds"]
    assert (hold["reason"], hold["resumed_reason"], hold["by"]) == ("feeder fault", "feeder repaired", "operator")
    # With the meter's file gone, only the log has the readings.
    assert record["scores"]["tracking_error"] == pytest.approx(1, abs=0.1)
    assert record["scores"]["hours_scored"] > 0.4
    assert "signal_precision" in record["scores"]


@with_houses
def test_a_site_that_is_upgraded_while_held_stays_held(site):
    (path,) = site.glob("archive/released/holds/*.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"resumed": None}))
    with pytest.raises(tclcore.PlanError, match="feeder fault"):
        plan_on(site, "16:40")


@with_houses
def test_a_new_plan_finds_the_houses_where_the_log_left_them(site):
    last = json.loads((site / "archive/released/trims/2026-07-15.jsonl").read_text().splitlines()[-1])
    sent, planned = last["groups"]["ac"]["offset"], stored("0.2.0", SECOND).band_offset[0, -1].item()
    assert abs(sent - planned) > 0.005
    assert plan_on(site, "16:40").initial_offset.item() == pytest.approx(sent, abs=1e-3)
