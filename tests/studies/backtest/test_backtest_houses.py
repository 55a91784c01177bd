"""Backtests of houses that differ from the planner's, with a meter, a regulator, events and prices."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from plotly.offline import get_plotlyjs

import tclcore
from tclcore.analysis.display import Degrees
from tclcore.analysis.history.datasets import open_archive
from tclcore.analysis.history.listing import find_plans, plan_table
from tclcore.analysis.report.answer import answer
from tclcore.analysis.report.content import gather_report
from tclcore.analysis.report.page import render
from tclcore.analysis.summary import plan_summary
from tclcore.archive.files import read_plan
from tclcore.archive.trims import read_trims
from tclcore.errors import InputError
from tclcore.estimation.meter import last_day
from tclcore.fleet.policy import thermostat_policy
from tclcore.studies.backtest.cases import prepare_cases
from tclcore.studies.backtest.checkpoint import Checkpoint, Fleet
from tclcore.studies.backtest.comparison import comparison_note, comparison_records, comparison_tables
from tclcore.studies.backtest.figure import comparison_figure
from tclcore.studies.backtest.instruments import Meter, sources
from tclcore.studies.backtest.loop import run_case
from tclcore.studies.backtest.world import World
from tests.support.sites import START, at, write_site

SITE = """name = "houses"
weather.path = "weather.csv"
request = { path = "request.csv", kind = "deviation", gaps = "free" }
price.path = "price.csv"
meter = { path = "absent.csv", scale = 1000 }
state.path = "absent.csv"
plan = { horizon_minutes = 30, period_minutes = 30, lookahead_minutes = 0, solver = "sweep" }
[[fleet]]
preset = "cooled-house"
count = 4000
max_offset = 1.0
"""
RATED = 4000 * 3.2 / 1000
OTHER_HOUSES = ("fleet.resistance=2.8", "fleet.mass_capacitance=14", "fleet.solar_aperture=3", "forecast_error=2")


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    """The meter and the telemetry that it names do not exist, so a backtest that read them would show it."""
    folder = tmp_path_factory.mktemp("houses")
    (folder / "weather.csv").write_text("time,temperature (C),shortwave_radiation (W/m2)\n" + hourly("32,400"))
    (folder / "price.csv").write_text("time,price ($/MWh)\n" + hourly("50"))
    (folder / "request.csv").write_text(f"start,end,power (MW)\n{at(20).isoformat()},{at(40).isoformat()},-1.5\n")
    (folder / "tclplan.toml").write_text(SITE)
    return folder / "tclplan.toml"


def hourly(cells):
    return "".join(f"{hour:02}:00,{cells}\n" for hour in range(24))


def case_of(file, *conditions, settings=(), minutes=60, archive=None):
    changes = [*settings, *(f"backtest.{each}" for each in conditions)]
    (case,) = prepare_cases([file], START, at(minutes), changes=changes, archive=archive)
    return case


def begun(file, *conditions, **options):
    world = World(case_of(file, *conditions, **options))
    return world, world.beginning()


@pytest.fixture(scope="module")
def pair(file):
    return [run_case(case_of(file, *OTHER_HOUSES, f"regulator={on}")) for on in ("false", "true")]


def test_the_regulator_keeps_the_promise_to_houses_that_the_planner_has_wrong(pair):
    open_loop, regulated = (result.scores for result in pair)
    assert regulated["tracking_error"] < min(1.2, 0.6 * open_loop["tracking_error"])
    np.testing.assert_array_equal(pair[0].steps.idle, pair[1].steps.idle)
    for scores in (open_loop, regulated):
        assert (scores["short_cycles"], scores["rejected"], scores["fallbacks"]) == (0, 0, 0)
        assert 0 < scores["largest_offset"] <= 1


def test_runs_read_the_simulated_meter_and_never_the_sites(pair):
    plans = open_archive(pair[0].folder)
    assert set(plans.meter_source.values) == {"the simulated fleet"}
    assert list(plans.metered_minutes.values) == [60, 30]
    assert not any("absent.csv" in warnings for warnings in plans.warnings.values)


def test_the_scores_follow_from_the_files_that_a_case_leaves(pair):
    result = pair[1]
    metered = pd.read_csv(result.folder / "metered.csv")["power (MW)"]
    twins = pd.read_csv(result.folder / "twins.csv")
    moved, (event,) = (metered - twins["idle power (MW)"])[20:40], result.events
    assert (event["start"], event["end"], event["asked"]) == (at(20), at(40), pytest.approx(-0.5))
    assert event["delivered"] == pytest.approx(moved.sum() / 60) == pytest.approx(event["promised"], abs=0.04)
    assert result.scores["delivery_error"] == pytest.approx(100 * np.sqrt(((moved + 1.5) ** 2).mean()) / RATED)
    assert result.scores["cost"] == pytest.approx(50 * metered.mean())
    assert result.scores["idle_cost"] == pytest.approx(50 * twins["idle power (MW)"].mean())
    assert result.scores["warmest"] == pytest.approx(twins["warmer than idle (C)"].max())
    assert event["warmest"] > 0.05
    scores = result.scores
    assert (scores["asked_power"], scores["delivered_power"]) == pytest.approx((1.5, -moved.mean()))
    assert scores["delivered_a_home"] == pytest.approx(-moved.mean() * 1000 / 4000)
    assert scores["saving_a_home"] == pytest.approx(50 * (twins["idle power (MW)"] - metered).mean() / 4000)


def test_tables_follow_the_sites_unit_of_temperature(pair):
    result = replace(pair[1], degrees=Degrees("F"))
    cells = {
        title: cell
        for table in comparison_tables([result])
        for title, cell in zip(table.header, *table.rows, strict=True)
    }
    assert float(cells["Warmest [°F]"]) == pytest.approx(1.8 * result.scores["warmest"], abs=0.005)
    assert not any("°C" in title for title in cells)
    assert "warm when it is over 0.9 °F" in comparison_note([result])


def test_the_python_call_gives_the_same_case(file, pair):
    world = [f"backtest.{each}" for each in (*OTHER_HOUSES, "regulator=true")]
    day = tclcore.backtest(tclcore.load_settings(file), START, at(60), overrides=world)
    assert (day.path, day.delivered_power) == (str(pair[1].folder), pair[1].scores["delivered_power"])
    assert day.time[0] == START.tz_convert(None)
    np.testing.assert_array_equal(day.metered, pair[1].steps.metered)


def test_prices_of_another_year_name_a_span_that_works(file, tmp_path):
    hours = pd.date_range("2023-07-01T00:00Z", periods=24 * 31, freq="h", name="time")
    pd.DataFrame({"price ($/MWh)": 40 + hours.hour}, hours).to_csv(tmp_path / "old.csv")
    changes = [f"price.path={tmp_path / 'old.csv'}"]
    with pytest.raises(InputError, match="--start 2023-07-15T16:00Z --end 2023-07-15T17:00Z"):
        prepare_cases([file], START, at(60), changes=changes)
    assert prepare_cases([file], "2023-07-15T16:00Z", "2023-07-15T17:00Z", changes=changes)


def test_tables_and_figure_show_it_all_as_simulated(pair):
    tables = comparison_tables(pair)
    assert [table.header[0].split()[0] for table in tables[:4]] == ["Power", "Money", "Comfort", "Events"]
    assert {len(table.rows) for table in tables} == {2}
    assert all("simulated" in table.header[0] for table in tables)
    assert "Cost [$]" in tables[1].header and tables[3].rows[0][1:3] == ["2026-07-15 12:20 to 12:40 EDT", "-1.50"]
    assert tables[0].rows[0][1:4] == [cell.lstrip("-") for cell in tables[3].rows[0][2:5]]
    assert comparison_records(pair)[0]["events"] == pair[0].events
    assert comparison_figure(pair).startswith(b"\x89PNG")


def test_nothing_of_a_backtest_is_called_measured(pair):
    folder = pair[1].folder
    report, listed = gather_report(folder, end=at(60)), find_plans(folder)
    said = dict(answer(report))
    assert next(iter(said)) == "Simulated"
    assert all("metered in simulation" in said[label] for label in ("Delivered", "Event", "Cost", "Rebound"))
    last = report.shown[-1].path
    assert "measured_error" in read_plan(last).attrs
    page = render(report).decode().replace(get_plotlyjs(), "").replace(str(folder), "")
    for text in (page, plan_table(listed).text(), plan_summary(read_plan(last)), answer(gather_report(last))):
        assert "measure" not in str(text).lower()


def test_a_regulated_backtest_resumes_to_the_same_result(file, pair, tmp_path, monkeypatch):
    case, follow = case_of(file, *OTHER_HOUSES, "regulator=true", archive=tmp_path), World.follow

    def interrupted(world, fleet, index, first, *others):
        if first == 40:
            raise KeyboardInterrupt
        follow(world, fleet, index, first, *others)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(World, "follow", interrupted)
        run_case(case)
    pd.testing.assert_frame_equal(run_case(case).steps, pair[1].steps, check_exact=True)
    assert read_trims(case.folder, START, at(60)) == read_trims(pair[1].folder, START, at(60))


@pytest.mark.parametrize(
    ("change", "extra_heat"),
    [
        ("resistance=2.2", 8 / 2.2 - 8 / 3.3),
        ("solar_aperture=4", 0.8),
        ("heat_gain=2", 1.0),
        ("setpoint_schedule=-1.5", 1.5 / 3.3),
    ],
)
def test_the_true_houses_draw_what_their_own_heat_balance_says(file, change, extra_heat):
    plain = ["fleet.heat_gain=1", "fleet.setpoint_schedule=0", "fleet.power_slope=0", "fleet.output_slope=0"]
    usual, changed = (
        begun(file, *each, settings=plain)[1].warm_up[-600:].mean() for each in ((), (f"fleet.{change}",))
    )
    assert changed - usual == pytest.approx(4000 * extra_heat / 3.0 / 1000, rel=0.1)


def test_a_preset_or_a_file_gives_the_true_fleet_and_the_planner_keeps_its_own(tmp_path, monkeypatch):
    site = write_site(tmp_path)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "true.toml").write_text('[[fleet]]\npreset = "heated-house"\n')
    by_preset = case_of(site, "fleet.preset=cooled-house", "fleet.cop=2", settings=["fleet.resistance=2.1"])
    by_file = case_of(site, "fleet=true.toml", "fleet.count=500")
    keys = ("name", "kind", "count", "resistance", "cop")
    assert [getattr(by_preset.fleet[0], key) for key in keys] == ["ac", "cooling", 4000, 3.3, 2]
    assert [getattr(by_file.fleet[0], key) for key in keys] == ["ac", "heating", 500, 4.5, 3.4]
    assert by_preset.warms_up and by_preset.settings.one_node and by_preset.settings.fleet[0].resistance == 2.1
    assert by_preset.folder != case_of(site, "fleet.preset=cooled-house", settings=["fleet.resistance=2.1"]).folder


def test_deaf_houses_stay_the_same_ones_and_no_offset_passes_the_true_allowance(file):
    world, checkpoint = begun(file, "deaf_share=0.4", "fleet.max_offset=0.8", minutes=90)
    policy = replace(thermostat_policy(world.case.fleet[0], 1), offset=np.array([-1.0]))
    for step in range(90):
        world.follow(checkpoint.planned, 0, step, policy)
    world.rest(checkpoint.idle, 0, 90)
    warmer = checkpoint.planned.temperature - checkpoint.idle.temperature
    assert warmer[0, -1] == pytest.approx(-0.6 * 0.8, abs=0.06)
    np.testing.assert_array_equal(checkpoint.planned.states[0].house, np.arange(4000))


def test_telemetry_is_a_sample_placed_in_the_planners_band(file):
    world, checkpoint = begun(file, "telemetry_devices=300", "fleet.min_temperature=25.7", "fleet.max_temperature=26.3")
    told = sources(world, checkpoint, Meter(world, checkpoint), 0).telemetry(world.case.settings)
    (state,) = told.groups.values()
    assert len(state) == 300 and told.setpoints == set(told.groups)
    assert np.median(state.temperature) == pytest.approx(24, abs=0.1)


@pytest.mark.parametrize("step_seconds", [20, 60, 300])
def test_the_meter_is_late_noisy_stuck_or_absent_as_asked(file, step_seconds):
    settings, per_hour = [f"plan.step_seconds={step_seconds}"], 3600 // step_seconds

    def meter_with(*faults):
        case = case_of(file, *faults, settings=settings)
        fleet = Fleet.starting([], per_hour)
        fleet.power[:] = 5 + np.arange(per_hour) // (per_hour // 12)
        return Meter(World(case), Checkpoint(1, fleet, fleet, np.full(24 * per_hour, 4.0)))

    day, true = last_day(at(60)), np.append(np.full(1380, 4), 5 + np.arange(60) // 5)
    np.testing.assert_array_equal(meter_with().over(day), true)
    assert meter_with().newest(per_hour) == (per_hour - 1, 16)
    late = meter_with("meter_delay_minutes=10")
    np.testing.assert_array_equal(late.over(day), np.append(true[:-10], np.full(10, np.nan)))
    assert late.newest(per_hour) == (per_hour * 5 // 6 - 1, 14)
    np.testing.assert_array_equal(meter_with("meter_stuck_minutes=30").over(day), np.minimum(true, 11))
    noise = (meter_with("meter_noise=2").over(day) - true).std() * np.sqrt(max(60 / step_seconds, 1))
    assert noise == pytest.approx(0.02 * RATED, rel=0.15)
    assert meter_with("meter=false").newest(per_hour)[1] is None
    assert not case_of(file, "meter=false").settings.meter.given


def test_the_regulator_steers_each_of_several_groups_of_the_papers_devices(tmp_path):
    groups = 'fleet=[{count = 3000}, {preset = "water-heater", count = 1000}]'
    cases = (
        case_of(write_site(tmp_path), "forecast_error=3", f"regulator={on}", settings=[groups], minutes=30)
        for on in ("false", "true")
    )
    open_loop, regulated = (run_case(case).scores for case in cases)
    assert regulated["tracking_error"] < 0.7 * open_loop["tracking_error"]
    assert (regulated["largest_offset"], regulated["short_cycles"]) == (0, 0)


def test_a_site_with_a_broker_is_regulated_unless_told_otherwise(file):
    served = ["broker.host=127.0.0.1"]
    cases = case_of(file), case_of(file, settings=served), case_of(file, "regulator=false", settings=served)
    assert [case.conditions.regulator for case in cases] == [False, True, False]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("fleet.resistence=3", r"backtest\.fleet\.resistence: unknown key.*resistance"),
        ("fleet.cop=0", r"backtest\.fleet\.cop"),
        ("fleet.preset=igloo", r"backtest\.fleet\.preset"),
        ("fleet.pump.cop=2", "no group 'pump'"),
        ("fleet.name=other", "keeps the site's name"),
        ("fleet=absent.toml", r"absent\.toml"),
        ("fleet=3", "names a file"),
        ("meter_noise=1", "Nothing reads the meter"),
        ("deaf_share=2", r"backtest\.deaf_share = 2"),
    ],
)
def test_a_mistake_in_the_world_is_refused_before_anything_is_written(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        case_of(write_site(tmp_path), change)
    assert not list(tmp_path.glob("archive*"))
