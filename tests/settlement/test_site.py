"""Settling and reporting on a site that tclplan steers, against the idle twins of houses that it does not model."""

import numpy as np
import pandas as pd
import pytest

import tclcore
from tclcore.analysis.report.answer import answer
from tclcore.analysis.report.content import gather_report
from tclcore.archive.paths import site_folder
from tclcore.settings.loading import with_overrides
from tests.support.street import MINUTE, START, Street

COUNT, COHORTS = 3000, 10
EVENT = slice(START + 120 * MINUTE, START + 209 * MINUTE)


def site(folder, street, *changes):
    """One plan of five hours is to shed 0.3 kW for each home of the settings."""
    (folder / "weather.csv").write_text(f"time,temperature (C)\n00:00,{street.outdoor}\n12:00,{street.outdoor}\n")
    (folder / "events.csv").write_text(f"start,end,power (MW)\n{EVENT.start},{EVENT.stop + MINUTE},-0.9\n")
    (folder / "tclplan.toml").write_text(
        'site.timezone = "UTC"\nbid.members = 0\nweather.path = "weather.csv"\n'
        'request = {path = "events.csv", kind = "deviation", gaps = "free"}\n'
        'plan = {solver = "sweep", horizon_minutes = 300, lookahead_minutes = 0}\n'
        f'[[fleet]]\npreset = "cooled-house"\ncount = {COUNT}\nmax_offset = 1.5\nrated_power = 3.1\npower_slope = 0\n'
        "solar_aperture = 0\nsetpoint_schedule = 0\nheat_gain = 0.75\n"
    )
    return tclcore.load_settings(folder / "tclplan.toml", changes)


def truth(street, idle):
    return (pd.Series(street.meter) - pd.Series(idle.meter))[EVENT].sum() / 60


def reported(settings, **files):
    report = gather_report(site_folder(settings), settings=settings, **files)
    return report.figures["events"][0], dict(answer(report))


@pytest.fixture(scope="module")
def cohorts(tmp_path_factory):
    folder, street = tmp_path_factory.mktemp("cohorts"), Street(count=COUNT)
    settings = site(folder, street, "fleet.control=setpoint", f"fleet.cohorts={COHORTS}", "fleet.held_out=3")
    offsets = tclcore.plan(settings, START).cohort_offset.isel(group=0).transpose("time", "cohort").to_numpy()
    idle, cohort, duty = street.twin(), np.arange(COUNT) % COHORTS, {}
    for offset in offsets:
        street.step(offset=offset[cohort])
        idle.step()
        duty[street.time - MINUTE] = np.bincount(cohort, street.on) / (COUNT / COHORTS)
    rows = (300 * pd.DataFrame(duty).T.resample("5min").mean()).stack().rename_axis(["time", "cohort"])
    rows.to_frame("runtime (s)").assign(devices=COUNT // COHORTS).to_csv(folder / "runtime.csv")
    return with_overrides(settings, {"runtime.path": folder / "runtime.csv"}), truth(street, idle)


def test_run_times_and_the_plans_control_group_settle_an_event(cohorts):
    settings, delivered = cohorts
    event = tclcore.settle(settings).isel(event=0)
    found = event.sel(method="control-group")
    assert event.best == "control-group" and event.asked == pytest.approx(-1.35)
    assert found.low < delivered < found.high and found.delivered.item() == pytest.approx(delivered, rel=0.15)
    # The plans remember an event that has left the request's file.
    from_plans = tclcore.settle(with_overrides(settings, {"request.path": None}))
    assert from_plans.delivered.sel(method="control-group").item() == found.delivered.item()


def test_a_report_uses_the_control_group_and_names_it(cohorts):
    settings, _ = cohorts
    settled = tclcore.settle(settings).sel(method="control-group").isel(event=0)
    event, rows = reported(settings)
    assert [event[key] for key in ("delivered", "low", "high")] == pytest.approx(
        [settled[key].item() for key in ("delivered", "low", "high")]
    )
    assert "measured against the control group; 90% interval" in rows["Event"]


def test_devices_that_do_not_report_are_not_credited(cohorts):
    larger = tclcore.settle(with_overrides(cohorts[0], {"fleet.count": 2 * COUNT}))
    assert "Only 3,000 of the 6,000 devices" in larger.attrs["warnings"] and larger.homes.item() == COUNT


@pytest.fixture(scope="module")
def smaller(tmp_path_factory):
    """A fleet with a policy, 30% smaller than its settings say, on a day 2 °C hotter than forecast."""
    folder, street = tmp_path_factory.mktemp("smaller"), Street(count=int(0.7 * COUNT))
    settings = site(folder, street)
    street.outdoor += 2
    plan, idle = tclcore.plan(settings, START).isel(group=0), street.twin()
    for chances, offset in zip(plan.switch_probability.to_numpy(), plan.band_offset.to_numpy(), strict=True):
        street.step(chances[:, 1:-1], offset)
        idle.step()
    meter = pd.Series(street.meter, name="power (MW)").rename_axis("time")
    meter.to_csv(folder / "devices.csv")
    (meter + 1.2 * COUNT / 1000).to_csv(folder / "homes.csv")
    (folder / "observed.csv").write_text(f"time,temperature (C)\n00:00,{street.outdoor}\n12:00,{street.outdoor}\n")
    return settings, folder, truth(street, idle)


def test_with_no_other_days_a_report_scales_the_model_to_the_meter(smaller):
    settings, folder, delivered = smaller
    event, rows = reported(settings, metered=folder / "devices.csv", observed=folder / "observed.csv")
    assert event["method"] == "model" and "against the fleet's model scaled to the meter" in rows["Event"]
    assert event["share"] == pytest.approx(delivered / event["asked"], abs=0.1)


@pytest.mark.parametrize("section", ["meter", "metered"])
def test_a_meter_on_whole_homes_is_doubted_unless_it_says_what_it_covers(smaller, section):
    settings, folder, _ = smaller

    def report(**keys):
        keys["path"] = folder / "homes.csv"
        return (
            reported(with_overrides(settings, {"meter": keys}))
            if section == "meter"
            else reported(settings, metered=keys)
        )

    event, rows = report()
    assert event["source"] == "simulated" and f'set {section}.covers = "homes"' in rows["Delivered"]
    event, rows = report(covers="homes")
    assert event["source"] == "simulated" and rows["Delivered"].endswith("The meter covers whole homes.")
    assert report(covers="devices")[0]["source"] == "measured"


@pytest.mark.parametrize(
    ("file", "keys", "doubted", "used"),
    [
        ("homes.csv", {}, True, True),
        ("homes.csv", {"covers": "homes"}, False, False),
        ("homes.csv", {"covers": "devices"}, False, True),
        ("devices.csv", {}, False, True),
    ],
)
def test_a_plan_doubts_a_meter_on_whole_homes_and_does_without_one_that_says_so(smaller, file, keys, doubted, used):
    settings, folder, _ = smaller
    changes = {"meter": {"path": folder / file, **keys}, "plan.horizon_minutes": 30, "plan.period_minutes": 30}
    plan = tclcore.plan(with_overrides(settings, changes), START + 60 * MINUTE, what_if=True)
    assert ("meter.covers" in plan.attrs["warnings"]) == doubted
    assert bool(plan.attrs.get("metered_minutes")) == used
