"""Plans for heat pumps: they recover without backup heat where they can, and tell of homes that stay cold."""

import numpy as np
import pandas as pd
import pytest

import tclcore
from tclcore.estimation.meter_check import out_of_range
from tests.support.heat_pump_event import morning_event

START = pd.Timestamp("2026-01-15T21:00Z")
HOUSES = {"preset": "heated-house", "count": 2000, "rated_power": 2.4, "setpoint_schedule": 0.0, "solar_aperture": 0.0}
STAGES = {"second_stage_power": 1.0, "backup_power": 8.0}


def plan(folder, outdoors, group, **sections):
    times = pd.date_range(START - pd.Timedelta(days=2), periods=96, freq="h", name="time")
    pd.Series(outdoors, times, name="temperature (C)").to_csv(folder / "weather.csv")
    dear = (times >= START) & (times < START + pd.Timedelta(hours=2))
    pd.Series(np.where(dear, 500, 100), times, name="price ($/MWh)").to_csv(folder / "price.csv")
    places = {name: {"path": folder / file} for name, file in (("weather", "weather.csv"), ("archive", "archive"))}
    return tclcore.plan(tclcore.Settings(fleet=[HOUSES | group], **places, **sections), START)


@pytest.mark.parametrize(("stages", "warned"), [({}, True), (STAGES, False)])
def test_a_plan_tells_of_homes_far_below_their_band(tmp_path, stages, warned):
    group = stages | {"control": "setpoint", "max_offset": 1}
    made = plan(tmp_path, -20.0, group, plan={"horizon_minutes": 60, "max_power": 999})
    assert made.attrs["status"] == "published"
    assert ("homes are far below it" in made.attrs["warnings"]) == warned


@pytest.mark.parametrize(
    ("control", "blind"),
    [("setpoint", "cohorts.recovery"), pytest.param("policy", "offsets", marks=pytest.mark.slow)],
)
def test_seeing_the_cost_of_backup_heat_makes_a_recovery_cheaper(tmp_path, monkeypatch, control, blind):
    def recovery(name):
        """The highest quarter of an hour above the baseline, and the whole plan's bill."""
        (folder := tmp_path / name).mkdir()
        group = STAGES | {"control": control, "max_offset": 2.0}
        made = plan(folder, -8.0, group, price={"path": folder / "price.csv"}, plan={"horizon_minutes": 300})
        moved = (made.reference_power - made.baseline_power).to_series()
        return moved.rolling(15).mean().max(), moved @ made.price.values

    peak, bill = recovery("seeing")
    monkeypatch.setattr(f"tclcore.planning.{blind}.backup_premium", lambda _, around: np.zeros(len(around)))
    blind_peak, blind_bill = recovery("blind")
    assert 0.1 * blind_peak < peak < 0.8 * blind_peak
    assert bill < min(blind_bill, 0)


def test_a_meter_may_read_far_above_rated_power_if_backup_heat_is_expected():
    assert [any(out_of_range(25.0, expected, 10.0).values()) for expected in (22.0, 8.0, np.nan)] == [False, True, True]


@pytest.mark.slow
def test_a_morning_event_is_delivered_by_independent_houses(tmp_path):
    score, _ = morning_event(tmp_path)
    assert 0.92 <= score.share <= 1.10
    assert score.error <= 0.10
    assert score.backup_added < 0.5
