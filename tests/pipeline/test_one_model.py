"""What must hold whichever of a site's tables are set, since every site has the same model and the same estimate."""

import numpy as np
import pytest

import tclcore
from tclcore.fleet.policy import thermostat_policy
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import simulate, steady_state
from tests.support.fleets import rms, weather

START = "2026-07-15T16:00Z"
HOUSES = '[[fleet]]\npreset = "cooled-house"\ncount = 4000\nmax_offset = 1.0\n'
DEVIATION = '[request]\npath = "request.csv"\nkind = "deviation"\n'


def site(folder, tables, *overrides, outdoor=32, **files):
    """Files are daily profiles, by their heading and a function of the hour, or else plain text."""
    folder.mkdir(exist_ok=True)
    for name, content in ({"weather": ("temperature (C)", lambda hour: outdoor)} | files).items():
        if not isinstance(content, str):
            content = f"time,{content[0]}\n" + "".join(f"{hour:02}:00,{content[1](hour)}\n" for hour in range(24))
        (folder / f"{name}.csv").write_text(content)
    plan = '[plan]\nsolver = "sweep"\nhorizon_minutes = 180\nlookahead_minutes = 0\n[bid]\nmembers = 0\n'
    (folder / "tclplan.toml").write_text(f'[site]\ntimezone = "UTC"\n[weather]\npath = "weather.csv"\n{plan}{tables}')
    return tclcore.load_settings(folder / "tclplan.toml", overrides)


NOTHING = "power (MW)", lambda hour: 0


def test_an_events_file_with_no_events_changes_nothing(tmp_path):
    tables, price = f'[price]\npath = "price.csv"\n{HOUSES}', ("price ($/MWh)", lambda hour: 400 if hour == 17 else 40)
    events = f'{DEVIATION}gaps = "free"\n'
    alone, beside = (
        tclcore.plan(site(tmp_path / name, extra + tables, price=price, request="start,end,power (MW)\n"), START)
        for name, extra in (("alone", ""), ("beside", events))
    )
    assert (alone.reference_power - alone.baseline_power).min() < -0.1 * alone.capacity
    np.testing.assert_array_equal(alone.reference_power, beside.reference_power)


def test_a_spread_keeps_the_mean_power_with_or_without_a_meter(tmp_path):
    for name, meter in (("plain", ""), ("metered", '[meter]\npath = "meter.csv"\n')):
        tables = f"{DEVIATION}{meter}[[fleet]]\nspread = 0.3\n"
        plan = tclcore.plan(site(tmp_path / name, tables, request=NOTHING, meter="time,power (MW)\n"), START)
        # 20,000 devices hold 21 °C against 32 through 2 °C/kW, at a COP of 2.5.
        assert plan.baseline_power.mean() == pytest.approx(44)
        assert plan.thermostat_power.mean() == pytest.approx(44, rel=0.012)


@pytest.mark.parametrize("offset", [-1.0, 1.0])
def test_whole_steps_of_setpoint_never_pass_the_allowance(offset):
    group, around = DeviceGroup(preset="cooled-house", max_offset=1.0, spread=0.05), weather(240, 32)
    start, still = steady_state(group, around, 3000), thermostat_policy(group, 240)
    moved, unmoved = (
        simulate(group, start, around, policy, sensor_resolution=5 / 9).mean_temperature[-60:].mean()
        for policy in (type(still)(still.edges, still.switch_probability, offset=np.full(240, offset)), still)
    )
    assert moved - unmoved == pytest.approx(offset * 5 / 9, abs=0.06)


def test_setpoints_that_differ_do_not_make_a_flat_reference_wander(tmp_path):
    tables = f'{DEVIATION}[[fleet]]\npreset = "refrigerator"\nsetpoint_spread = 0.42\n'
    plan = tclcore.plan(site(tmp_path, tables, "plan.horizon_minutes=360", request=NOTHING), START)
    assert rms(plan.reference_power - plan.request_power) < 0.005 * plan.request_power.mean()


def test_a_wider_band_goes_on_from_an_earlier_plan_without_a_jolt(tmp_path):
    request = "power (MW)", lambda hour: 0.3 * (-1) ** hour
    tclcore.plan(site(tmp_path, DEVIATION + HOUSES, request=request), START)
    wider = site(tmp_path, DEVIATION + HOUSES, "fleet.min_temperature=72 °F", request=request)
    plan = tclcore.plan(wider, "2026-07-15T17:00Z", what_if=True)
    assert plan.state_source == "previous_plan"
    assert plan.request_error < 0.5 * plan.thermostat_request_error


@pytest.mark.parametrize(("outdoor", "asked"), [(5, 3), (40, -3)], ids=str)
def test_no_band_moves_where_no_machine_can_answer(tmp_path, outdoor, asked):
    """Every machine is idle on the cold day. On the other they are far too small."""
    tables = f'{DEVIATION}gaps = "free"\n{HOUSES}spread = 0.05\n'
    events = f"start,end,power (MW)\n2026-07-15T17:00Z,2026-07-15T18:00Z,{asked}\n"
    changes = ["fleet.max_offset=2.1", *(["fleet.rated_power=0.9", "fleet.cop=2"] if outdoor > 30 else [])]
    plan = tclcore.plan(site(tmp_path, tables, *changes, outdoor=outdoor, request=events), START)
    assert abs(plan.band_offset).max() < 0.1


@pytest.mark.parametrize(("outdoor", "allowance"), [(24, 2.0), (28, 3.0)])
def test_a_negative_price_takes_the_fleet_only_part_of_the_way_to_full_power(tmp_path, outdoor, allowance):
    price = "price ($/MWh)", lambda hour: -150 if hour == 18 else 30
    settings = site(
        tmp_path,
        f'[price]\npath = "price.csv"\n{HOUSES}',
        f"fleet.max_offset={allowance}",
        "plan.horizon_minutes=360",
        "price.min_saving=0",
        price=price,
        outdoor=outdoor,
    )
    plan = tclcore.plan(settings, START)
    full = plan.capacity * (1 + 0.015 * (outdoor - 35))
    way = ((plan.reference_power - plan.baseline_power) / (full - plan.baseline_power)).rolling(time=5).mean().max()
    assert way < 0.66
    assert plan.switching_ratio < 2


def test_homes_with_no_plan_are_not_warm_from_an_earlier_one(tmp_path):
    events = "start,end,power (MW)\n2026-07-15T16:00Z,2026-07-15T19:00Z,-4\n"
    settings = site(tmp_path, f'{DEVIATION}gaps = "free"\n{HOUSES}', "fleet.max_offset=2", request=events)
    tclcore.plan(settings, START)
    later = tclcore.plan(settings, "2026-07-15T18:00Z").isel(group=0, time=0)
    assert later.uncomfortable_share > 0.5 > 0.1 > later.thermostat_uncomfortable_share
