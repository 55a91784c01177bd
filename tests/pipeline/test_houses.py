"""Hourly plans for houses that the planner's model does not describe, judged by their meter and their idle twins."""

import copy
import shutil

import numpy as np
import pandas as pd
import pytest

import tclcore
from tests.support.fleets import rms
from tests.support.street import MINUTE, Site, Street


@pytest.mark.parametrize("kind", ["cooling", "heating"])
def test_an_event_across_two_runs_is_prepared_for_held_and_recovered_from(tmp_path, kind):
    """For heating this is a winter morning's shed by heat pumps."""
    street = Street(kind)
    site = Site(tmp_path, street, event=(90, 180, -0.18))
    for _ in range(4):
        plan, day = site.plan(), site.follow()
    moved = day.metered - day.idle
    assert moved[90:180].mean() == pytest.approx(-0.18, rel=0.15)
    assert moved[150:180].mean() == pytest.approx(-0.18, rel=0.2)
    assert street.sign * day.warmer[80] > 0.1
    assert moved.rolling(15).mean().max() < 0.14
    assert day.warmer.abs().max() < 1.5
    assert street.switches < 1.35 * site.idle.switches
    # The baseline is the twins', however far the plans have taken the houses from them.
    assert abs((day.baseline - day.idle)[120:].mean()) < 0.02
    assert plan.measured_hours == 3
    assert plan.measured_error == pytest.approx(100 * rms((day.metered - day.promised)[:180]), rel=1e-3)


@pytest.fixture(scope="module")
def hour_on(tmp_path_factory):
    """A site an hour into its first plan, whose houses have a kilowatt of heat that no setting tells of."""
    street = Street()
    street.extra_heat = 1.0
    site = Site(tmp_path_factory.mktemp("street"), street)
    site.plan(meter=lambda series: None, telemetry=lambda table: None)
    day = site.follow()
    assert (day.idle - day.baseline)[30:].mean() > 0.07
    return site


@pytest.fixture
def site(hour_on, tmp_path):
    site = copy.deepcopy(hour_on)
    site.folder = shutil.copytree(site.folder, tmp_path / "site")
    site.settings = tclcore.load_settings(site.folder / "tclplan.toml")
    return site


def baseline_miss(site):
    day = site.follow()[-60:]
    return abs((day.idle - day.baseline).mean())


def test_a_day_with_no_event_moves_nothing(hour_on):
    assert hour_on.latest.request_power.isnull().all()
    assert abs(hour_on.latest.band_offset).max() < 0.03


def test_the_meter_alone_shows_the_load_that_the_model_lacks(site):
    plan = site.plan(telemetry=lambda table: None)
    assert "telemetry was set aside" in plan.warnings
    assert baseline_miss(site) < 0.025
    assert tclcore.rerun(plan.encoding["source"]).reference_power.equals(plan.reference_power)


def stuck(series):
    return series.mask(series.index >= series.index[-50], series.iloc[-50])


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda series: 1000 * series, "far above"),
        (lambda series: series / 1000, "far below"),
        (stuck, "stuck"),
        (lambda series: series[:-55], "late"),
    ],
)
def test_a_bad_hour_of_the_meter_is_named_and_does_not_spoil_the_next(site, spoil, said):
    plan = site.plan(meter=spoil)
    assert said in plan.warnings
    assert baseline_miss(site) < 0.12
    site.plan()
    assert baseline_miss(site) < 0.025


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda table: table.assign(time=table.time - 600 * MINUTE), "stale"),
        (lambda table: table.assign(temperature=table.temperature + 8), "set aside"),
        (lambda table: table.assign(temperature=24.0), "set aside"),
        (lambda table: pd.DataFrame({"nonsense": np.arange(3)}), "set aside"),
    ],
)
def test_bad_telemetry_is_named_and_left_out(site, spoil, said):
    plan = site.plan(telemetry=spoil)
    assert said in plan.warnings
    assert plan.state_source == "previous_plan"
    assert baseline_miss(site) < 0.025


def test_a_first_plan_does_not_take_one_moments_gain_for_lasting(tmp_path):
    def first_baseline(name, gain):
        site = Site(tmp_path / name, Street("heating", 100), f"fleet.heat_gain={gain}", "plan.horizon_minutes=60")
        return site.plan(meter=lambda series: None, telemetry=lambda table: None).baseline_power.mean().item()

    # The houses are run from seven hours before the start, which is when this gain dips.
    dipping = [0.75] * 32 + [-5.0] + [0.75] * 63
    assert first_baseline("dip", dipping) == pytest.approx(first_baseline("level", 0.75), rel=0.1)
