"""A plan of format version 1, made by tclplan 0.1.0 from synthetic inputs, which every later release must open.

Never make the file again. A new format version gets a file of its own beside it.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

from tclcore.analysis.figure import plan_figure
from tclcore.analysis.history.datasets import open_archive, open_timeline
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
