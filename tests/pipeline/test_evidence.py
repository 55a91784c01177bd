"""Where houses are found to be when the measurements are late, coarse, few or odd, or the past is not a plain one."""

import copy
import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import tclcore
from tclcore.archive.paths import site_folder
from tclcore.archive.trims import FOLDER, Trim, append_trim
from tclcore.estimation.filter import LOAD_HOURS
from tclcore.estimation.meter import MeterReadings, last_day
from tclcore.fleet.physics import group_surroundings
from tclcore.fleet.policy import thermostat_policy
from tclcore.inputs.meter import Metered
from tclcore.pipeline.outcome import Notes
from tclcore.pipeline.sources import Sources
from tclcore.pipeline.start_state import find_start_state
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.loading import with_overrides
from tclcore.simulation.devices import simulate
from tclcore.window import Window
from tests.support.fleets import rms
from tests.support.street import MINUTE, START, Site, Street

SHORT = "plan.horizon_minutes=60", "plan.lookahead_minutes=0"
NOW = START + 120 * MINUTE
DEGREE_F = 5 / 9


def hourly(series):
    """Means of the hours that have ended."""
    hours = series.resample("h")
    return hours.mean()[hours.count() == 60]


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """Two plans that knew nothing of a kilowatt of heat, each made five minutes early with a meter of hourly means."""
    site = Site(tmp_path_factory.mktemp("street"), Street(), *SHORT)
    site.street.extra_heat = site.idle.extra_heat = 1.0
    for _ in range(2):
        site.plan(meter=lambda series: hourly(series[:-5]), telemetry=lambda table: None)
        site.follow()
    return site


@pytest.fixture
def site(served, tmp_path):
    site = copy.copy(served)
    site.folder = shutil.copytree(served.folder, tmp_path / "site")
    site.settings = tclcore.load_settings(site.folder / "tclplan.toml", SHORT)
    return site


def found(site, *overrides, start=NOW, meter=None, telemetry=None):
    settings = tclcore.load_settings(site.folder / "tclplan.toml", [*SHORT, *overrides])
    window = Window(start, 60, 30)
    around = group_surroundings(settings.fleet[0], np.full(30, site.street.outdoor), window.times(), 60, "UTC")
    if meter:
        meter(pd.Series(site.street.meter, name="power (MW)").rename_axis("time")).to_csv(settings.meter.path)
    if telemetry:
        telemetry(site.street.telemetry()).to_csv(settings.state.path, index=False)
    unwanted = ([] if meter else ["meter={}"]) + ([] if telemetry else ["state={}"])
    notes = Notes(with_overrides(settings, unwanted), window)
    problem = find_start_state(notes, window, [around], Sources())
    return SimpleNamespace(problem=problem, facts=notes.facts, warnings=notes.warnings)


def load(begun):
    return begun.problem.surroundings[0].unexplained[0]


@pytest.mark.parametrize(("minutes", "offset"), [(1, 0), (5, 0), (15, 0), (15, 7), (60, 0)])
def test_a_run_made_early_learns_from_a_meter_of_any_interval(site, minutes, offset):
    def means(series):
        intervals = series[:-5].resample(minutes * MINUTE, offset=offset * MINUTE)
        return intervals.mean()[intervals.count() == minutes]

    begun = found(site, meter=means)
    assert begun.facts["metered_minutes"] >= 45
    assert begun.problem.baseline.mean() == pytest.approx(np.mean([*site.idle.meter.values()][-30:]), rel=0.09)
    assert not begun.warnings


def test_a_reading_is_compared_with_its_own_minutes_wherever_they_begin():
    hourly_means, logged = np.full((2, 1440), np.nan)
    hourly_means[-160:-40], logged[-50:-10] = 7.0, 6.0
    in_file = Metered(hourly_means, "file", interval_seconds=3600, offset_seconds=1200)
    readings = MeterReadings.of(last_day(NOW), in_file, Metered(logged, "log"))
    starts, ends = ((each - NOW.timestamp()) / 60 for each in readings.intervals())
    assert [*starts, ends[-1]] == [-160, -100, *range(-40, -9)]
    expected = np.arange(1440.0)
    assert readings.as_read(expected)[-100:] == pytest.approx([expected[-100:-40].mean()] * 60 + [*expected[-40:]])
    expected[:-80] = np.nan
    assert np.isnan(readings.as_read(expected)[-80:-40]).all()


def test_a_few_devices_may_all_be_off_or_stay_as_they_are():
    readings = MeterReadings.of(last_day(NOW), Metered(np.repeat([0, 0.0055], 720), "file"))

    def causes(group):
        return sum(steps.any() for steps in readings.set_aside(np.full(1440, 0.007), [group]).values())

    assert causes(DeviceGroup(count=3)) == 0
    assert causes(DeviceGroup(count=3000, rated_power=0.0055)) == 2


def test_telemetry_from_before_the_last_plans_start_is_used(site):
    begun = found(site, start=START + 65 * MINUTE, telemetry=lambda table: table.assign(time=START + 58 * MINUTE))
    assert begun.facts["state_source"] == "telemetry"


def from_setpoint(change):
    return lambda table: table.assign(temperature=table.setpoint + change(table.temperature - table.setpoint))


ODD_TELEMETRY = {
    "a handful": (lambda table: table[:8], False),
    "whole °F": (from_setpoint(lambda place: (place / DEGREE_F).round() * DEGREE_F), True),
    "rounded setpoints": (lambda table: table.assign(setpoint=(table.setpoint / DEGREE_F).round() * DEGREE_F), True),
    "a narrower band": (from_setpoint(lambda place: 0.4 * place), True),
    "biased": (from_setpoint(lambda place: place + 0.3), True),
    "sound": (lambda table: table, False),
}


@pytest.mark.parametrize("kind", ODD_TELEMETRY)
def test_odd_telemetry_does_not_put_the_houses_in_step(site, kind):
    spoil, misfits = ODD_TELEMETRY[kind]
    begun, group = found(site, meter=lambda series: series, telemetry=spoil), site.settings.fleet[0]
    power = simulate(group, begun.problem.states[0], begun.problem.surroundings[0], thermostat_policy(group, 30)).power
    assert rms(power - begun.problem.baseline) < 0.03 * site.rated
    assert any("only its modes" in warning for warning in begun.warnings) == misfits


def test_a_refit_that_explains_the_load_does_not_count_it_twice(site):
    usual, refitted = (
        found(site, *overrides, meter=lambda series: series)
        for overrides in ((), ("fleet.heat_gain=1.5", "fleet.mass_gain_share=0.25"))
    )
    assert refitted.problem.baseline.mean() == pytest.approx(usual.problem.baseline.mean(), rel=0.05)


@pytest.mark.parametrize(
    ("change", "kept"),
    [("allowed_hours=[12, 20]", True), ("max_changes=4", True), ("fit_error=0.2", True), ("resistance=3", False)],
)
def test_only_a_change_of_the_devices_drops_the_load(site, change, kept):
    site.plan(telemetry=lambda table: None)
    usual, changed = (load(found(site, *each, start=NOW + 10 * MINUTE)) for each in ([], [f"fleet.{change}"]))
    assert usual > 0.4
    assert changed == (usual if kept else 0)


def test_the_load_and_the_offset_outlast_a_gap(site):
    path = site.folder / "request.csv"
    path.write_text(f"start,end,power (MW)\n{NOW},{NOW + 60 * MINUTE},-10\n")
    site.settings = tclcore.load_settings(site.folder / "tclplan.toml", [*SHORT, "fleet.max_offset=2"])
    plan = site.plan()
    append_trim(site_folder(site.settings), sent(NOW + 59 * MINUTE, 2.0))
    soon, late = (found(site, "fleet.max_offset=2", start=NOW + (60 + gap) * MINUTE) for gap in (30, 420))
    left = np.exp(-((1.5 / LOAD_HOURS) ** 2))
    assert load(soon) == pytest.approx(plan.unexplained_load[0, 0].item() * left, rel=0.01)
    assert load(soon) > 0.4
    assert late.problem.offsets == pytest.approx([2 - 7 * 0.2])


def sent(time, offset):
    return Trim(time.timestamp(), {"homes": {"offset": offset, "tilt": 0.0}}, 0.0, None, None, 0.0)


@pytest.mark.parametrize(("silent", "ahead", "kept"), [(5, 0, True), (30, 0, False), (30, 29, True)])
def test_the_regulators_offset_lasts_until_the_start_unless_it_has_died(site, monkeypatch, silent, ahead, kept):
    append_trim(site_folder(site.settings), sent(NOW - silent * MINUTE, 0.5))
    monkeypatch.setattr(pd.Timestamp, "now", lambda zone: NOW - ahead * MINUTE)
    assert found(site).problem.offsets[0] == pytest.approx(0.5 * kept, abs=0.1)


def test_a_regulators_log_that_cannot_be_used_does_not_stop_a_run(site):
    append_trim(site_folder(site.settings), sent(NOW - MINUTE, np.nan))
    assert np.isfinite(found(site).problem.offsets[0])
    (site_folder(site.settings) / FOLDER / "2026-07-14.jsonl").mkdir()
    assert "log was set aside" in found(site).warnings[0]
