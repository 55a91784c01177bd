"""A plan of each format version, made from synthetic inputs, which every later release must open.

Never make a file again. A new format version gets a file of its own beside them. The houses of format 2 start from
temperatures rounded to an eighth of a degree, and format 3 has 600 devices a group, which keeps their files small.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

from tclcore.analysis.figure import plan_figure
from tclcore.analysis.history.datasets import open_archive, open_timeline
from tclcore.analysis.history.listing import find_plans, plan_table
from tclcore.analysis.report.answer import answer
from tclcore.analysis.report.content import gather_report
from tclcore.analysis.report.page import render
from tclcore.analysis.summary import plan_summary
from tclcore.archive.broadcast import policy_record
from tclcore.archive.files import read_plan
from tclcore.studies.rerun import rerun

STORED = Path(__file__).parent / "stored" / "format-1.nc"
#: The reference [MW] in minutes 0, 10 and 19, as it was when the file was made.
REFERENCE = [8.346604, 10.087248, 6.913017]
HOUSES = STORED.with_name("format-2.nc")


@pytest.fixture
def site(tmp_path):
    (tmp_path / "stored" / "2026-07-15").mkdir(parents=True)
    shutil.copy(STORED, tmp_path / "stored" / "2026-07-15" / "20260715T160000Z-r1.nc")
    return tmp_path / "stored"


def test_it_opens_as_an_archive_and_a_timeline(site):
    archive = open_archive(site)
    assert (archive.format_version.item(), archive.status.item()) == (1, "published")
    np.testing.assert_allclose(archive.reference_power[0, [0, 10, 19]], REFERENCE, atol=1e-6)
    np.testing.assert_allclose(open_timeline(site).reference_power[[0, 10, 19]], REFERENCE, atol=1e-6)


def test_it_can_be_shown_reported_and_exported():
    plan, report = read_plan(STORED), gather_report(STORED)
    assert dict(plan_summary(plan))["Fleet"] == "5,000 devices in 2 groups, 26.5 MW rated"
    assert plan_figure(plan).startswith(b"\x89PNG")
    assert dict(answer(report))["Status"] == "Published."
    assert b"Group water-heater" in render(report)
    assert list(policy_record(plan, "stored")["groups"]) == ["ac", "water-heater"]


def test_it_reruns_to_the_same_reference_but_for_the_tuning_of_later_solvers():
    np.testing.assert_allclose(rerun(STORED).reference_power, read_plan(STORED).reference_power, atol=0.01 * 26.5)


def test_format_2_opens_lists_and_reports_after_format_1(site):
    shutil.copy(HOUSES, site / "2026-07-15" / "20260715T161600Z-r1.nc")
    archive = open_archive(site, group="cooled-house")
    assert list(archive.format_version.values) == [1, 2]
    np.testing.assert_allclose(archive.reference_power[1, [0, 20, 38]], [5.011184, 3.283516, 4.88725], atol=1e-6)
    assert (archive.band_offset[1].max(), archive.price[1].max()) == (0.2845, 200)
    assert [row[4] for row in plan_table(find_plans(site)).rows] == ["published"] * 2
    report = gather_report(site)
    for rows in (answer(report), plan_summary(read_plan(HOUSES))):
        assert "promised 1.97 MW (0.39 kW a home), delivered 1.98 MW" in dict(rows)["Event"]
        assert "Energy cost 354 EUR (" in dict(rows)["Cost"]
    assert b"Offset and comfort" in render(report)
    assert list(policy_record(read_plan(HOUSES), "stored")["groups"]) == ["cooled-house"]


def test_format_2_reruns_to_a_plan_that_holds_its_event_however_the_planner_is_tuned():
    stored, again = read_plan(HOUSES), rerun(HOUSES)
    assert again.status == "published"
    for name in ("request_power", "baseline_power", "price", "twin_mass"):
        np.testing.assert_array_equal(again[name], stored[name])
    assert abs(again.reference_power - stored.request_power).mean() < 0.02 * stored.capacity


def test_format_3_opens_with_its_cohorts_its_tanks_and_what_was_remembered():
    path = STORED.with_name("format-3.nc")
    plan = read_plan(path)
    np.testing.assert_allclose(plan.reference_power[[0, 10, 40]], [0.407848, 0.473168, 0.491209], atol=1e-6)
    assert (plan.format_version, plan.cohort_offset.max()) == (3, 1.5)
    assert {"Cohorts", "Hot water", "Warm homes"} <= dict(plan_summary(plan)).keys()
    assert dict(answer(gather_report(path)))["Status"] == "Published."
    again = rerun(path)
    assert again.status == "published" and again.estimate_memory.equals(plan.estimate_memory)
