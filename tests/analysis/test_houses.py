"""Plans for houses, events and prices, with a meter, a regulator's log and holds, after a plan of format 1."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr

from flows.cli.console import print_json
from tclcore.analysis.display import COMFORT_LINES, PRICE_LINE
from tclcore.analysis.figure import plan_figure
from tclcore.analysis.history.datasets import open_archive, open_timeline
from tclcore.analysis.history.listing import find_plans, full_record, plan_table
from tclcore.analysis.history.measurements import score
from tclcore.analysis.report.answer import answer, report_record
from tclcore.analysis.report.content import gather_report
from tclcore.analysis.report.page import render
from tclcore.analysis.report.plots import Plots
from tclcore.analysis.report.tables import events, remarks
from tclcore.analysis.summary import plan_summary
from tclcore.archive.holds import end_hold
from tclcore.archive.paths import site_folder
from tclcore.archive.plan import plan_policies, plan_problem
from tclcore.archive.trims import Trim, append_trim
from tclcore.errors import InputError
from tclcore.settings.loading import load_settings, with_overrides
from tclcore.simulation.devices import simulate
from tclcore.studies.rerun import rerun
from tests.support.sites import at, outdoor, pixels_of, place_hold, plan_at, write_houses, write_series

CAPACITY, MINUTES = 16, np.arange(90)


class Day(NamedTuple):
    """`first` is in force in minutes 0 to 30 and `second` to 90. An event sheds 2 MW in minutes 20 to 50."""

    settings: object
    folder: Path
    first: object
    second: object

    def joined(self, name):
        return np.concatenate([self.first.plan[name][..., :30], self.second.plan[name]], axis=-1)


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("houses")
    settings = load_settings(write_houses(folder), ["meter.path=" + json.dumps(str(folder / "meter.csv"))])
    first = plan_at(settings, 0)
    write_series(folder / "meter.csv", "power (MW)", first.plan.reference_power[:30] + 0.02 * CAPACITY)
    second = plan_at(settings, 30)
    (folder / "meter.csv").unlink()
    return Day(settings, site_folder(settings), first, second)


@pytest.fixture
def day(planned, tmp_path):
    """A copy to change, with no meter's file."""
    yield planned._replace(folder=shutil.copytree(planned.folder, tmp_path / "archive" / planned.folder.name))
    planned.settings.meter.path.unlink(missing_ok=True)


def log(day, minutes, metered, signal=0.0, offset=0.0, tilt=0.0):
    """Each step is told the reading of the one before."""
    signal = np.broadcast_to(signal, len(metered))
    for minute in minutes:
        reading = (float(metered[minute - 1]), at(minute - 1).timestamp()) if minute else (None, None)
        sent = {"cooled-house": {"offset": offset, "tilt": tilt}}
        append_trim(day.folder, Trim(at(minute).timestamp(), sent, float(signal[minute % len(metered)]), *reading, 0.0))


def strict_json(capsys, record):
    print_json(record)
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def test_the_summary_gives_what_the_plan_is_worth_as_simulated(planned, capsys):
    plan = planned.first.plan
    record, rows = strict_json(capsys, full_record(planned.first.path, plan)), dict(plan_summary(plan))
    moved = (plan.simulated_power - plan.baseline_power).to_numpy()
    (event,) = record["events"]
    assert (event["asked"], event["delivered"]) == pytest.approx((-1, moved[20:50].sum() / 60))
    assert record["cost"]["cost"] == pytest.approx(float((plan.price * plan.simulated_power).sum()) / 60)
    assert record["cost"]["idle_cost"] == pytest.approx(float((plan.price * plan.baseline_power).sum()) / 60)
    assert record["offset"]["highest"] == float(plan.band_offset.max()) > 0.05
    assert record["comfort"]["warmest"] == pytest.approx(record["offset"]["highest"], abs=0.2)
    assert rows["Event"].startswith("2026-07-15 12:20 to 12:50 EDT: asked to shed 2 MW (0.4 kW a home), promised")
    assert list(rows).index("Event") < list(rows).index("Cost") < list(rows).index("Tracking error")
    saving = record["cost"]["idle_cost"] - record["cost"]["cost"]
    assert (record["cost"]["saving"], record["cost"]["saving_a_home"]) == pytest.approx((saving, saving / 5000))
    assert rows["Price"].startswith("40 to 200 EUR per MWh")
    assert all("simulated" in rows[label] for label in ("Event", "Cost", "Rebound", "Comfort cost", "Comfort"))


def test_the_homes_that_got_warm_come_before_the_errors(planned):
    plan = planned.first.plan
    plan = plan.assign(uncomfortable_share=plan.uncomfortable_share * 0 + np.where(np.arange(60) < 20, 0.3, 0))
    plan = plan.assign(thermostat_uncomfortable_share=plan.uncomfortable_share / 10)
    rows = dict(plan_summary(plan))
    assert rows["Warm homes"] == (
        "up to 30% at once were over 0.5 °C beyond their usual band, for 6 min a home on average; "
        "with no plan, 3% and 0.6 min (simulated)"
    )
    assert list(rows).index("Warm homes") < list(rows).index("Tracking error") < list(rows).index("Comfort")
    assert "Warm homes" in dict(answer(gather_report(planned.folder)))


def test_a_site_may_show_fahrenheit_while_its_json_stays_in_celsius(planned, tmp_path):
    plan = planned.first.plan
    settings = json.loads(plan.settings)
    settings["site"]["temperature_unit"] = "F"
    shown = plan.assign_attrs(settings=json.dumps(settings))
    shown.to_netcdf(path := tmp_path / "plan.nc")
    report, highest = gather_report(path), float(plan.band_offset.max())
    for rows in (plan_summary(shown), answer(report)):
        assert f"{1.8 * highest:+.2f} °F" in dict(rows)["Offset"]
        assert not [text for _, text in rows if "°C" in text]
    assert report_record(report)["offset"]["highest"] == highest
    assert Plots(report).weather().data[0].y[0] == pytest.approx(32 + 1.8 * plan.ambient_temperature[0, 0].item())
    assert not re.search(r"(°|\\u00b0)C", render(report).decode().partition("<footer>")[0])
    assert plan_figure(shown) != plan_figure(plan)


def test_the_measured_error_stands_beside_the_simulated(planned):
    first, second = (dict(plan_summary(run.plan))["Tracking error"] for run in (planned.first, planned.second))
    assert "simulated" in first
    assert first.endswith("nothing measured in the last day")
    assert second.endswith("2.00% measured, in 0.5 h of the last day")
    table = plan_table(find_plans(planned.folder))
    assert [row[table.header.index("Measured, last day [%]")] for row in table.rows] == ["-", "2.00"]
    assert "the miss was 2.00% measured" in dict(answer(gather_report(planned.folder)))["Accuracy"]


def test_the_figure_draws_the_price_and_the_comfort(planned):
    figure = plan_figure(planned.first.plan)
    assert pixels_of(figure, PRICE_LINE.colour) > 500
    lower = pixels_of(figure, COMFORT_LINES["warmer"].colour, rows=slice(480, None))
    assert lower > 500


def test_a_plan_that_carried_its_houses_on_reruns_exactly(planned):
    again = rerun(planned.second.path)
    for name in ("reference_power", "band_offset", "switch_probability"):
        np.testing.assert_array_equal(again[name], planned.second.plan[name])
    assert "EUR" in dict(plan_summary(again))["Cost"]


def test_an_event_is_joined_across_plans_and_measured_by_the_sites_meter(day):
    baseline = day.joined("baseline_power")
    moved = np.select([MINUTES < 20, MINUTES < 50, MINUTES < 65], [0.2, -1.5, 0.9], 0)
    assert gather_report(day.folder).figures["events"][0]["source"] == "simulated"
    write_series(day.settings.meter.path, "power (MW)", baseline + moved)
    worth = gather_report(day.folder).figures
    (event,) = worth["events"]
    assert (event["start"], event["end"], event["source"]) == (at(20), at(50), "measured")
    assert [event[key] for key in ("asked", "delivered", "share", "rebound")] == pytest.approx([-1, -0.75, 0.75, 0.9])
    assert event["promised"] == pytest.approx((day.joined("reference_power") - baseline)[20:50].sum() / 60)
    assert worth["cost"]["cost"] - worth["cost"]["idle_cost"] == pytest.approx(day.joined("price") @ moved / 60)


def test_a_slow_meter_scores_an_event_by_the_readings_wholly_within_it(day):
    power = day.joined("baseline_power") + np.where((MINUTES >= 20) & (MINUTES < 50), -1.5, 1)
    write_series(day.settings.meter.path, "power (MW)", power.reshape(6, 15).mean(axis=1), minutes=15)
    (event,) = gather_report(day.folder).figures["events"]
    assert (event["share"], event["known_hours"]) == pytest.approx((0.75, 0.25))


def test_a_meter_in_the_wrong_unit_is_set_aside(day):
    write_series(day.settings.meter.path, "power (MW)", 1000 * day.joined("reference_power"))
    report = gather_report(day.folder)
    assert not report.metered
    assert "12:00 to 13:30 EDT was set aside" in remarks(report).text()


def test_the_meter_of_the_present_settings_replaces_the_archived_one(day, tmp_path):
    moved = write_series(tmp_path / "moved.csv", "power (MW)", day.joined("reference_power") + 0.01 * CAPACITY)
    report = gather_report(day.folder, settings=with_overrides(day.settings, {"meter.path": moved}))
    assert report.series.tracking_error == pytest.approx(1)


def test_an_address_in_a_plan_file_is_not_asked(day):
    path, plan = day.folder / day.second.path.parent.name / day.second.path.name, day.second.plan
    settings = json.loads(plan.settings)
    settings["meter"] |= {"path": None, "url": "http://127.0.0.1:1/meter.csv"}
    plan.assign_attrs(settings=json.dumps(settings)).to_netcdf(path)
    assert "asked only if the settings are given" in remarks(gather_report(day.folder)).text()


def test_the_regulators_log_is_a_meter_and_its_signal_is_promised_too(day, tmp_path):
    signal = np.where(MINUTES % 2, 0.5, -0.5)
    metered = day.joined("reference_power") + 0.8 * signal
    log(day, range(61), metered, signal, offset=0.25, tilt=-1.5)
    report = gather_report(day.folder)
    assert (report.series.hours_scored, report.series.signal_precision) == pytest.approx((1, 0.8))
    assert report.series.tracking_error == pytest.approx(100 * 0.1 / CAPACITY)
    said = dict(answer(report))["Regulator"]
    assert said.startswith("Ran for 1.02 of 1.5 h. It sent offsets of +0.25 to +0.25 °C, and tilts of -1.5 to -1.5")
    assert b"Tilt" in render(report)
    scored = score(day.folder, write_series(tmp_path / "meter.csv", "power (MW)", metered[:60]))
    assert scored.tracking_error == pytest.approx(100 * 0.1 / CAPACITY)


def test_houses_are_replayed_in_the_observed_weather_with_what_the_regulator_sent(day, tmp_path):
    problem, (policy,) = plan_problem(day.first.plan), plan_policies(day.first.plan)
    policy = policy.between(0, 30)
    around = replace(problem.surroundings[0].between(0, 30), ambient=outdoor(MINUTES[:30]) + 2)
    station = write_series(tmp_path / "station.csv", "temperature (C)", outdoor(MINUTES) + 2)

    def scored(followed):
        power = simulate(problem.fleet[0], problem.states[0], around, followed, seed=5).power
        return score(day.folder, write_series(tmp_path / "meter.csv", "power (MW)", power), station, end=at(30))

    assert scored(policy).explained_by_forecast > 0.85
    log(day, range(30), np.full(30, 6.0), offset=-0.3, tilt=1.0)
    regulated = scored(replace(policy.tilted(np.ones(30)), offset=np.full(30, -0.3)))
    assert regulated.replay_error < 1 < 10 < regulated.tracking_error
    assert np.isnan(regulated.explained_by_forecast)


def test_a_hold_is_shown_and_the_event_that_it_cut_short_is_missed(day, capsys):
    place_hold(day.folder, "feeder <b>fault", "ann", at(35))
    told = "released at 2026-07-15 12:35 EDT by ann (feeder <b>fault)"
    assert list(open_timeline(day.folder).hold.values) == [""] * 35 + [told] * 55
    with pytest.raises(InputError, match="It was released at 2026-07-15 12:35 EDT by ann"):
        gather_report(day.folder, start=at(600))
    end_hold(day.folder, "mended", "bob")
    report = gather_report(day.folder)
    assert dict(answer(report))["Held"].startswith(f"On thermostats by the operator for 0.917 h: {told}, and resumed")
    record = strict_json(capsys, report_record(report))
    assert (record["holds"][0]["by"], record["holds"][0]["resumed_by"]) == ("ann", "bob")
    assert (record["events"][0]["asked"], record["events"][0]["share"]) == pytest.approx((-1, 0.5), abs=0.1)
    assert "Held" in [shape.name for shape in Plots(report).power().layout.shapes]
    assert b"<b>fault" not in render(report)


def test_the_first_and_the_present_format_share_an_archive(day, tmp_path, capsys):
    old = xr.load_dataset(Path(__file__).parent / "stored" / "format-1.nc", decode_timedelta=False)
    old = old.assign_attrs(start=at(-20).isoformat(), end=at(0).isoformat())
    old.to_netcdf(day.folder / "2026-07-15" / "20260715T154000Z-r1.nc")
    archive, timeline = open_archive(day.folder), open_timeline(day.folder, group="cooled-house")
    assert list(archive.format_version.values) == [1, 3, 3]
    np.testing.assert_array_equal(timeline.band_offset, np.append(np.full(20, np.nan), day.joined("band_offset")))
    np.testing.assert_array_equal(timeline.price[20:], day.joined("price"))
    archive.to_netcdf(tmp_path / "saved.nc")
    report = gather_report(day.folder)
    # The old plan's request is no event.
    assert [event["start"] for event in report.figures["events"]] == [at(20)]
    assert "nan" not in " ".join(strict_json(capsys, report_record(report))["answer"].values())
    assert b"Group water-heater" in render(report)


def test_a_plan_with_nothing_asked_says_so(planned, tmp_path, capsys):
    plan = planned.first.plan.assign(request_power=planned.first.plan.request_power * np.nan)
    plan = plan.assign_attrs(request_error=np.nan, thermostat_request_error=np.nan)
    plan.to_netcdf(path := tmp_path / "plan.nc")
    rows = [*plan_summary(plan), *answer(gather_report(path))]
    assert ("Event", "none in this plan") in rows
    assert ("Asked", "No power was requested of the plans in force.") in rows
    assert not [text for _, text in rows if "nan" in text]
    assert strict_json(capsys, full_record(path, plan))["request_error"] is None


def test_many_events_are_added_up_and_tabled(planned, tmp_path):
    plan = planned.first.plan
    plan.assign(request_power=(plan.baseline_power - 1).where(np.arange(60) % 6 < 3)).to_netcdf(tmp_path / "plan.nc")
    report = gather_report(tmp_path / "plan.nc")
    assert dict(answer(report))["Events"].startswith("10, which on average asked 1 MW (0.2 kW a home)")
    assert [row[1] for row in events(report).rows] == ["-1.00"] * 10


def test_one_node_devices_with_a_price_and_a_limit_that_cannot_be_met(tmp_path):
    changes = {"fleet": [{"count": 2000}], "plan.max_power": 0.5, "plan.horizon_minutes": 30}
    outcome = plan_at(load_settings(write_houses(tmp_path)), 0, changes)
    for rows in (plan_summary(outcome.plan), answer(gather_report(outcome.path))):
        (said,) = [(label, text) for label, text in rows if "cannot be kept" in text]
        assert said[0] == "Limit not met"
        assert re.search(r"between 2026-07-15 12:\d\d and 12:30 EDT", said[1])
        assert "than the setpoint" in dict(rows)["Comfort cost"]
        assert "Offset" not in dict(rows)
