"""Flexibility figures, against plans that are simply asked for them and against bounds on any policy."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from tclcore.archive.plan import plan_problem
from tclcore.errors import InputError
from tclcore.pipeline.run import run_plan
from tclcore.settings.loading import load_settings, with_overrides
from tclcore.studies.flex import durations
from tclcore.studies.flex.run import flexibility, presented
from tclcore.studies.flex.situation import SIGNS
from tests.support.flex_bounds import best_of_houses, best_of_one_node
from tests.support.sites import START, at, write_series, write_site

OUTDOOR, CAPACITY = 32.0, 110
BASELINE = CAPACITY * (OUTDOOR - 21) / (2 * 2.5 * 5.5)
STEADY_HOUSES = {"count": 20_000, "max_offset": 1.0, "heat_gain": 0.7, "setpoint_schedule": 0.0, "solar_aperture": 0.0}


def site_in(folder, outdoor, minutes=400, first=-60, **group):
    file = write_site(folder, count=20_000)
    write_series(folder / "weather.csv", "temperature (C)", np.broadcast_to(outdoor, minutes), first=first)
    return with_overrides(load_settings(file), {"fleet": [group]} if group else {})


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return site_in(tmp_path_factory.mktemp("flex"), OUTDOOR)


@pytest.fixture(scope="module")
def flex(site):
    """A slow test has the other durations."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(durations, "DURATIONS", (5, 15, 30, 120))
        return flexibility(site, START)


@pytest.fixture(scope="module")
def settled(site):
    """The devices that every plan in this steady weather starts from."""
    settings = with_overrides(site, {"plan.horizon_minutes": 5, "plan.lookahead_minutes": 0, "plan.period_minutes": 5})
    return plan_problem(run_plan(settings, START, what_if=True).plan).states[0]


def simply_asked(settings, folder, case, solver="sweep"):
    """What simulated devices hold in the event, under a run that has only that in its request file."""
    sign, first, minutes = SIGNS[case.direction.item()], int(case.preparation), int(case.duration)
    event = write_series(folder / "event.csv", "power (MW)", np.full(minutes, sign * float(case.power)))
    changes = {"request.path": event, "request.gaps": "free", "archive.path": folder / "archive"}
    changes |= {"plan.horizon_minutes": first + minutes + 30, "plan.lookahead_minutes": 60, "plan.solver": solver}
    outcome = run_plan(with_overrides(settings, changes), at(-first), what_if=True)
    assert outcome.status == "published", outcome.failure
    plan = outcome.plan
    return sign * (plan.simulated_power - plan.baseline_power).to_numpy()[first : first + minutes]


@pytest.mark.parametrize(
    ("direction", "preparation", "minutes", "solver"),
    [
        ("shed", 0, 5, "sweep"),
        ("shed", 0, 120, "clarabel"),
        ("shed", 60, 120, "sweep"),
        ("absorb", 0, 30, "sweep"),
        ("absorb", 60, 15, "sweep"),
        ("absorb", 60, 30, "clarabel"),
    ],
)
def test_a_plan_that_is_simply_asked_delivers_the_figure(site, flex, tmp_path, direction, preparation, minutes, solver):
    case = flex.sel(direction=direction, preparation=preparation, duration=minutes)
    held = simply_asked(site, tmp_path, case, solver)
    assert held.mean() == pytest.approx(float(case.power), rel=0.05)
    # The worst of many steps lies some three standard deviations out.
    assert held.min() >= 0.93 * case.power - 3 * flex.scatter


@pytest.mark.parametrize(
    ("direction", "preparation", "minutes"), [("shed", 0, 5), ("shed", 0, 120), ("absorb", 0, 15), ("shed", 60, 30)]
)
def test_the_papers_house_offers_within_a_tenth_of_any_policy(site, flex, settled, direction, preparation, minutes):
    case = flex.sel(direction=direction, preparation=preparation, duration=minutes)
    best = best_of_one_node(site.fleet[0], OUTDOOR, settled, preparation, minutes, SIGNS[direction])
    assert 0.9 * best <= case.power <= 1.03 * best
    assert case.least_power <= 1.01 * best


@pytest.mark.parametrize(
    ("preset", "outdoor", "direction", "preparation", "minutes"),
    [
        ("cooled-house", 33, "shed", 60, 120),
        pytest.param("cooled-house", 33, "shed", 60, 240, marks=pytest.mark.slow),
        ("heated-house", -2, "shed", 0, 240),
    ],
)
def test_houses_offer_their_mass_and_allowance(tmp_path, monkeypatch, preset, outdoor, direction, preparation, minutes):
    monkeypatch.setattr(durations, "DURATIONS", (minutes,))
    monkeypatch.setattr(durations, "SIGNS", {direction: SIGNS[direction]})
    site = site_in(tmp_path, outdoor, preset=preset, **STEADY_HOUSES)
    flex = flexibility(site, START, prepare_minutes=preparation)
    case = flex.sel(direction=direction, preparation=preparation, duration=minutes)
    event = site.fleet[0], outdoor, preparation, minutes, SIGNS[direction]
    assert 0.9 * best_of_houses(*event) <= case.power <= best_of_houses(*event, cycling=False)
    assert 0.8 <= case.band_offset <= 1
    assert "its allowance" in " ".join(presented(flex).notes)
    held = simply_asked(site, tmp_path, case)
    assert held.mean() == pytest.approx(float(case.power), rel=0.05)


def test_longer_is_less_and_preparing_is_more(flex):
    assert (flex.power.diff("duration") <= 0).all()
    assert (flex.power.sel(preparation=60) > 1.05 * flex.power.sel(preparation=0)).all()
    assert flex.power.sel(direction="shed", preparation=60, duration=5) == pytest.approx(BASELINE, rel=0.02)


@pytest.mark.slow
def test_the_same_holds_up_to_four_hours(site, tmp_path):
    flex = flexibility(site, START)
    assert list(flex.duration) == [5, 15, 30, 60, 120, 240]
    test_longer_is_less_and_preparing_is_more(flex)
    for case in (("shed", 60, 240, "sweep"), ("absorb", 60, 60, "clarabel")):
        (folder := tmp_path / case[0]).mkdir()
        test_a_plan_that_is_simply_asked_delivers_the_figure(site, flex, folder, *case)


def test_the_rebound_gives_back_what_was_held(flex):
    case = flex.sel(preparation=0, duration=30)
    assert (case.rebound_energy > 0.4 * case.power / 2).all()
    after = case.deviation.sel(direction="shed", time=slice("2026-07-15T16:30", "2026-07-15T17:29"))
    assert float(case.rebound_power.sel(direction="shed")) == after.max()
    assert imread(io.BytesIO(presented(flex).figure())).std() > 0


def test_a_short_forecast_gives_the_shorter_events_and_says_so(tmp_path):
    rising = np.linspace(28, 34, 140)
    flex = flexibility(site_in(tmp_path, rising, 140), START)
    assert list(flex.duration) == [5, 15]
    assert "events beyond 15 min are left out" in presented(flex).record()["warnings"][0]
    assert presented(flex).figure().startswith(b"\x89PNG")
    # Thermostats of like devices fall into step when the weather changes, so their own power is no yardstick.
    baseline = CAPACITY * (rising[60] - 21) / (2 * 2.5 * 5.5)
    assert flex.power.sel(direction="shed", preparation=60, duration=5) == pytest.approx(baseline, rel=0.03)
    with pytest.raises(InputError, match=r"weather\.csv"):
        flexibility(site_in(tmp_path, OUTDOOR, 100), START)


def test_a_cool_night_offers_nothing_and_missing_weather_is_said(tmp_path):
    site = with_overrides(site_in(tmp_path, 15.0, 80, first=0), {"site.temperature_unit": "F"})
    flex = flexibility(site, START, prepare_minutes=10)
    assert (flex.power == 0).all()
    assert "10 min before the start, so the preparation assumes the start's 59.0 °F" in flex.attrs["warnings"]
    assert "°F" in presented(flex).text() and "°C" not in presented(flex).markdown()
    assert not site.archive.path.exists()


def test_the_baseline_of_houses_has_the_sun_and_the_meter(tmp_path, monkeypatch):
    monkeypatch.setattr(durations, "DURATIONS", (5,))
    monkeypatch.setattr(durations, "SIGNS", {"shed": SIGNS["shed"]})
    site = site_in(tmp_path, 33, preset="cooled-house", count=20_000)
    weather = pd.read_csv(site.weather.path).assign(shortwave_radiation=600)
    weather.to_csv(site.weather.path, index=False)
    meter = write_series(tmp_path / "meter.csv", "power (MW)", 33 + np.sin(np.arange(90)) / 5, first=-90)
    site = with_overrides(site, {"meter.path": meter})
    flex, plan = flexibility(site, START, prepare_minutes=0), run_plan(site, START, what_if=True).plan
    assert flex.baseline_power[:50].to_numpy() == pytest.approx(plan.baseline_power[:50].to_numpy(), rel=0.01)
    assert float(flex.baseline_power[0]) == pytest.approx(33, rel=0.05)


@pytest.mark.parametrize("minutes", [-1, 1e6, float("nan")])
def test_an_impossible_preparation_is_refused(site, minutes):
    with pytest.raises(InputError, match="Give 0 to 720"):
        flexibility(site, START, prepare_minutes=minutes)
