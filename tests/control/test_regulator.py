"""The regulator, on houses that the planner's model does not describe."""

import copy
import functools
import shutil

import numpy as np
import pytest

import tclcore
from tclcore.archive import trims
from tclcore.archive.paths import site_folder
from tclcore.estimation.meter_check import JumpWatch
from tests.support.fleets import rms
from tests.support.street import MINUTE, START, Site, Street


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    @functools.cache
    def site(kind, overrides):
        site = Site(tmp_path_factory.mktemp("street"), Street(kind, 10_000), *overrides, event=(40, 70, -0.12))
        site.plan()
        # The weather turns out other than the forecast.
        site.street.outdoor = site.idle.outdoor = site.street.outdoor + 1.2
        return site

    return site


@pytest.fixture
def fresh(planned, tmp_path_factory):
    def site(kind="cooling", *overrides):
        site = copy.deepcopy(planned(kind, overrides))
        site.folder = shutil.copytree(site.folder, tmp_path_factory.mktemp("copy") / "site")
        site.settings = tclcore.load_settings(site.folder / "tclplan.toml", overrides)
        return site

    return site


def regulated(site, reading=None, signal=lambda minute: 0.0):
    regulator, meter = tclcore.Regulator(site.settings), site.street.meter

    def regulate(time):
        metered = reading(meter, time) if reading else meter[time - MINUTE]
        command = regulator.step(time, metered, site.rated * signal((time - START) // MINUTE))["homes"]
        return command["offset"], command["tilt"]

    return regulate


def miss(day):
    return rms(day.metered - day.promised)


@pytest.mark.parametrize("kind", ["cooling", "heating"])
def test_it_holds_the_meter_to_the_promise(fresh, kind):
    site = fresh(kind)
    assert miss(site.follow(110, regulated(site))) < 0.007 < miss(fresh(kind).follow(110)) / 3


def test_it_follows_a_signal_that_no_plan_knew_of(fresh):
    site, signal = fresh(), np.convolve(np.random.default_rng(0).normal(0, 0.1, 120), np.ones(6) / 6, "same")
    day = site.follow(110, regulated(site, signal=signal.__getitem__))
    assert (day.metered - day.promised - signal[:110]).abs().mean() < 0.2 * np.abs(signal).mean()


def late(minutes):
    return lambda meter, time: meter[time - (1 + minutes) * MINUTE]


def noisy(share, minutes=0):
    rng = np.random.default_rng(1)
    return lambda meter, time: late(minutes)(meter, time) + 32 * share * rng.standard_normal()


METERS = {
    "a minute late": late(1),
    "three minutes late": late(3),
    "noisy": noisy(0.02),
    "very noisy": noisy(0.06),
    "late and noisy": noisy(0.02, 3),
    "stuck": lambda meter, time: meter[min(time - MINUTE, START + 15 * MINUTE)],
    "every five minutes": lambda meter, time: meter[time.floor("5min") - MINUTE],
    "in kW": lambda meter, time: 1000 * meter[time - MINUTE],
    "zero": lambda meter, time: 0.0,
    "not a number": lambda meter, time: float("nan"),
    "absent": lambda meter, time: None,
}


@pytest.fixture(scope="module")
def open_loop(planned):
    return miss(copy.deepcopy(planned("cooling", ())).follow(110))


@pytest.mark.parametrize("fault", METERS)
def test_a_bad_meter_is_never_worse_than_none(fresh, open_loop, fault):
    site = fresh()
    assert miss(site.follow(110, regulated(site, METERS[fault]))) <= open_loop + 1e-4


def test_it_makes_up_for_a_third_of_the_devices_being_deaf(fresh):
    site, unregulated = fresh(), fresh()
    site.street.listens[::3] = unregulated.street.listens[::3] = False
    assert miss(site.follow(110, regulated(site))) < miss(unregulated.follow(110)) / 2


def test_it_keeps_to_the_allowance_and_does_not_wind_up(fresh):
    site = fresh("cooling", "fleet.max_offset=0.5")
    day = site.follow(110, regulated(site, signal=lambda minute: -0.6 * (minute < 40)))
    assert day.offset.abs().max() == 0.5
    assert miss(day[75:]) < 0.015


def test_with_no_allowance_it_uses_the_tilt_alone(fresh):
    site = fresh("cooling", "fleet.max_offset=0")
    day = site.follow(35, regulated(site))
    assert (day.offset == 0).all()
    assert miss(day) < miss(fresh("cooling", "fleet.max_offset=0").follow(35)) / 2


def test_neither_a_new_plan_nor_a_kill_gives_a_spike(fresh):
    site = fresh()
    regulate = regulated(site)
    site.follow(80, regulate)
    plan = site.plan()
    assert plan.initial_offset.item() == pytest.approx(site.follow(0).offset[79], abs=1e-4)
    site.follow(20, regulate)
    with next((site_folder(site.settings) / trims.FOLDER).iterdir()).open("a") as log:
        log.write('{"time": 17')
    day = site.follow(20, regulated(site))
    assert (day.metered - day.promised)[75:].abs().max() < 0.025
    assert day.offset[75:].diff().abs().max() < 0.04
    assert len(trims.read_trims(site_folder(site.settings), START, site.street.time)) == 120


def test_a_plan_made_early_gives_no_spike(fresh):
    """It cannot know of the signal that the fleet follows until its start."""
    site = fresh()
    regulate = regulated(site, signal=lambda minute: 0.08 * (20 <= minute < 30))
    site.follow(20, regulate)
    following = site.latest
    site.plan(lead=10)
    early, site.latest = site.latest, following
    site.follow(10, regulate)
    site.latest = early
    day = site.follow(10, regulate)
    assert (day.metered - day.promised)[30:].abs().max() < 0.03


def test_when_the_plan_runs_out_it_lets_go_as_devices_do(fresh):
    regulator = tclcore.Regulator(fresh().settings)
    sent = [regulator.step(START + minute * MINUTE, None, -5.0)["homes"] for minute in range(100, 140)]
    offsets = np.array([each["offset"] for each in sent])
    assert offsets[19] > 0.15
    assert np.diff(offsets[19:]) == pytest.approx(-0.2 / 60, abs=2e-4)
    assert not any(each["tilt"] for each in sent[20:])


def test_groups_of_both_kinds_share_one_meter(tmp_path):
    site = Site(tmp_path, Street(count=100), "state.path=", "meter.path=")
    tanks = {"preset": "water-heater", "count": 100, "max_offset": 2}
    settings = tclcore.Settings.model_validate(site.settings.model_dump() | {"fleet": [*site.settings.fleet, tanks]})
    plan = tclcore.plan(settings, START)
    sent = tclcore.Regulator(settings).step(START, None, 0.02)
    trim = {name: each["offset"] - plan.band_offset.sel(group=name)[0].item() for name, each in sent.items()}
    assert trim["homes"] < 0 < trim["water-heater"]
    assert sent["homes"]["tilt"] == sent["water-heater"]["tilt"] > 0


def test_its_log_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(trims, "MOST_BYTES", 500)
    for day in range(20):
        trims.append_trim(tmp_path, trims.Trim(START.timestamp() + 86400 * day, {}, 0.0, 1.0, 0.0, 0.0))
    assert 2 < len(list((tmp_path / trims.FOLDER).iterdir())) < 8
    assert trims.read_trims(tmp_path, START + 19 * 1440 * MINUTE, START + 20 * 1440 * MINUTE)


def test_a_time_without_a_zone_is_refused(fresh):
    with pytest.raises(tclcore.InputError, match="not a time with its zone"):
        tclcore.Regulator(fresh().settings).step("2026-07-15T15:00", None)


@pytest.mark.parametrize(
    "arguments", [(None, 1.0), (START, "much"), (START, [1.0, 2.0]), (START, 1.0, None), (START, 1.0, np.inf)]
)
def test_odd_arguments_are_refused_by_name(fresh, arguments):
    with pytest.raises(tclcore.InputError, match=r"^(time|metered|signal) = "):
        tclcore.Regulator(fresh().settings).step(*arguments)


def test_numpy_values_and_a_late_call_give_the_same_step(fresh):
    plain, other = (tclcore.Regulator(fresh().settings) for _ in range(2))
    for minute, reading in enumerate([None, 12.5, 12.25]):
        time = START + minute * MINUTE
        other.step(time + MINUTE / 20, reading and np.float32(reading), np.int64(1)).clear()
        assert other.step(time + MINUTE / 2, None) == plain.step(time, reading, 1.0)


def test_it_keeps_to_an_allowance_that_is_less_than_the_plans(fresh):
    site = fresh()
    regulator = tclcore.Regulator(tclcore.load_settings(site.folder / "tclplan.toml", ["fleet.max_offset=0.1"]))
    assert site.latest.band_offset[0, 70] > 0.15
    assert regulator.step(START + 70 * MINUTE, None)["homes"]["offset"] == 0.1


def test_one_that_starts_with_no_plan_in_force_knows_what_devices_have_left(fresh):
    site, later = fresh(), START + 135 * MINUTE

    def left():
        return tclcore.Regulator(site.settings).step(later, None)["homes"]["offset"] + 0.2 * 16 / 60

    assert left() == pytest.approx(site.latest.band_offset[0, -1].item(), abs=1e-4)
    first = tclcore.Regulator(site.settings)
    sent = [first.step(START + minute * MINUTE, None, -5.0)["homes"]["offset"] for minute in range(110, 120)]
    assert left() == pytest.approx(sent[-1], abs=1e-4)


@pytest.mark.parametrize(
    ("reading", "age", "said"), [(lambda m: 12.0, 1, "stuck"), (lambda m: 12 + m / 100, 60, "last 10 min")]
)
def test_a_meter_of_no_use_and_a_log_that_fails_are_each_named_once(fresh, caplog, reading, age, said):
    site = fresh()
    (site_folder(site.settings) / trims.FOLDER).touch()
    regulator = tclcore.Regulator(site.settings)
    for minute in range(25):
        regulator.step(START + minute * MINUTE, reading(minute), metered_at=START + (minute - age) * MINUTE)
    log, meter = (record.message for record in caplog.records if record.name.endswith("regulator"))
    assert "next run will not know" in log
    assert said in meter


def test_it_takes_up_an_allowance_that_is_raised_while_it_runs(fresh):
    site = fresh("cooling", "fleet.max_offset=0")
    regulator = tclcore.Regulator(site.settings)
    assert regulator.step(START, None)["homes"]["offset"] == 0
    site.settings = tclcore.load_settings(site.folder / "tclplan.toml")
    planned = site.plan().band_offset[0, 70].item()
    assert planned > 0.15
    assert regulator.step(START + 70 * MINUTE, None)["homes"]["offset"] == pytest.approx(planned, abs=1e-4)


def scaled(share, first=20, last=1000):
    return lambda meter, time: meter[time - MINUTE] * (share if first < (time - START) // MINUTE <= last else 1)


@pytest.mark.parametrize(("share", "first"), [(0.6, 20), (0.8, 20), (1.4, 20), (0.6, -1), (0.6, 55)])
def test_a_meter_that_loses_or_gains_a_feeder_is_ignored_and_named(fresh, open_loop, caplog, share, first):
    site = fresh()
    assert miss(site.follow(110, regulated(site, scaled(share, first)))) <= open_loop + 1e-4
    assert sum("jumped to a level" in message for message in caplog.messages) == 1


def test_the_meter_is_used_again_when_the_feeder_is_back(fresh):
    site = fresh()
    assert miss(site.follow(110, regulated(site, scaled(0.6, 10, 30)))[80:]) < 0.007


def test_a_reading_stamped_ahead_is_named_and_costs_no_other(fresh):
    site = fresh()
    wronged, spared = tclcore.Regulator(site.settings), tclcore.Regulator(fresh().settings)
    for minute in range(10):
        time, reading = START + minute * MINUTE, 11.5 + minute / 10
        if minute == 3:
            assert wronged.step(time, reading, metered_at=time + 60 * MINUTE) == spared.step(time, None)
            assert "still to come" in wronged.trouble
        else:
            assert wronged.step(time, reading) == spared.step(time, reading)
    assert wronged.trouble is None
    logged = trims.read_trims(site_folder(site.settings), START, START + 10 * MINUTE)
    assert [trim.metered is None for trim in logged] == [minute == 3 for minute in range(10)]


def test_a_silent_meter_is_a_trouble_until_it_is_heard(fresh):
    regulator, troubled = tclcore.Regulator(fresh().settings), []
    for minute in range(30):
        regulator.step(START + minute * MINUTE, 11.5 if minute == 8 else None)
        troubled += [minute] * bool(regulator.trouble)
    assert troubled == [5, 6, 7, *range(24, 30)]
    assert "no reading" in regulator.trouble


def test_plans_and_the_regulator_distrust_a_lost_feeder_for_as_long_as_it_is_lost(fresh):
    site, warnings = fresh(), []
    regulate = regulated(site, scaled(0.6, 60, 180))

    def lost(meter):
        return meter.mask((meter.index >= START + 60 * MINUTE) & (meter.index < START + 180 * MINUTE), 0.6 * meter)

    for _ in range(4):
        day = site.follow(60, regulate)
        warnings.append(site.plan(lost).attrs["warnings"])
    assert ["jumped" in each for each in warnings] == [False, True, True, False]
    assert rms((day.metered - day.idle)[120:]) < 0.03


def test_a_regulator_that_missed_the_loss_of_a_feeder_learns_of_it_from_the_next_plan(fresh, monkeypatch):
    site = fresh()
    site.follow(60)
    site.plan(lambda meter: meter.mask(meter.index >= START + 30 * MINUTE, 0.6 * meter))
    monkeypatch.setattr(JumpWatch, "distrusts", lambda *_, **__: False)
    assert miss(site.follow(30, regulated(site, scaled(0.6, 30)))) < 0.04


def test_homes_that_draw_far_more_than_their_settings_are_still_held_to_the_promise(tmp_path):
    site = Site(tmp_path, Street(count=10_000), "plan.horizon_minutes=60", "fleet.heat_gain=-0.8")
    assert site.plan().attrs["metered_share"] > 1.3
    site.street.outdoor = site.street.outdoor + 2
    alone = miss(copy.deepcopy(site).follow(60))
    assert miss(site.follow(60, regulated(site))) < alone / 3


@pytest.mark.parametrize("share", [0.7, 1.0, 1.5])
def test_a_fleet_of_another_size_than_its_settings_is_named_in_every_plan(tmp_path, share):
    site = Site(tmp_path, Street(count=3000), f"fleet.count={round(3000 / share)}", "plan.horizon_minutes=60")
    for _ in range(3):
        plan = site.plan()
        assert ("Check fleet.count" in plan.attrs["warnings"]) == (share != 1)
        assert plan.attrs.get("metered_share", 1) == pytest.approx(share, rel=0.12)
        site.follow(60)
