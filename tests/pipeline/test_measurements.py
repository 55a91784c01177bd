"""A new source of measurements is one module and one line of the table. The toy here measures the load itself."""

import numpy as np
import pandas as pd
import pytest

from tclcore.estimation.filter import Observation
from tclcore.estimation.source import Findings, Source
from tclcore.pipeline import start_state
from tclcore.pipeline.run import run_plan
from tests.support.small_site import START, minutes, small_site


class HeatSensor(Source):
    def __init__(self, table):
        super().__init__("sensor", table.start.to_numpy(), table.end.to_numpy())
        self.heat = table.heat.to_numpy()

    def observe(self, courses, memory):
        course = courses[0]
        expected = course.means(
            [each.surroundings.unexplained[:, None] for each in course.periods], self.starts, self.ends
        )
        covered = self.starts >= course.since.timestamp()
        pairs = zip(self.ends[covered], (self.heat - expected[:, 0])[covered], strict=True)
        return Findings(
            [Observation("load", end, residual, 0.01**2) for end, residual in pairs],
            facts={"new_heat_readings": int((self.ends > self.read_until(memory)).sum())},
        )


def read(run):
    with run.warning_on_failure("The heat sensor was set aside."):
        return [HeatSensor(pd.read_csv(run.settings.archive.path.with_name("heat.csv")))]
    return []


@pytest.fixture
def settings(tmp_path, monkeypatch):
    monkeypatch.setattr(start_state, "MEASUREMENTS", [*start_state.MEASUREMENTS, read])
    return small_site(tmp_path)


def plan_with_readings(settings, start, until):
    """Minutes after START. The sensor has reported 0.5 kW in every five minutes up to `until`."""
    ends = START.timestamp() + 60 * np.arange(-20, until + 1, 5)
    table = pd.DataFrame({"start": ends - 300, "end": ends, "heat": 0.5})
    table.to_csv(settings.archive.path.with_name("heat.csv"))
    return run_plan(settings, START + minutes(start)).plan


def test_a_new_source_corrects_the_plan_and_is_met_however_late_it_reports(settings):
    first = plan_with_readings(settings, 0, until=0)
    assert first.unexplained_load[0, 0] == pytest.approx(0.5, abs=0.03)

    nothing_new = plan_with_readings(settings, 10, until=0)
    assert nothing_new.attrs["new_heat_readings"] == 0

    late = plan_with_readings(settings, 20, until=10)
    assert (late.attrs["new_heat_readings"], late.attrs["previous_plan"]) == (2, "20260715T160000Z-r1")
    assert late.unexplained_load[0, 0] == pytest.approx(0.5, abs=0.03)

    prompt = plan_with_readings(settings, 25, until=10)
    assert prompt.attrs["previous_plan"] == "20260715T162000Z-r1"


def test_a_plan_does_without_a_new_source_that_cannot_be_read(settings):
    attributes = run_plan(settings, START).plan.attrs
    assert attributes["status"] == "published"
    assert "The heat sensor was set aside." in attributes["warnings"]
