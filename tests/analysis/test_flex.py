"""Flexibility figures, against other simulated devices, the planner, and the heat that the band can hold."""

import io

import numpy as np
import pytest
from matplotlib.image import imread

from tclcore.errors import InputError
from tclcore.fleet.physics import group_surroundings
from tclcore.fleet.problem import Problem
from tclcore.pipeline.run import make_plan
from tclcore.planning.two_grids import TwoGridMethod
from tclcore.settings.loading import load_settings, with_overrides
from tclcore.settings.root import Settings
from tclcore.simulation.prediction import steady_state
from tclcore.solvers.sweep import maximise_dual
from tclcore.studies.flex.holding import holding_request
from tclcore.studies.flex.offers import SIGNS, Situation
from tclcore.studies.flex.outlook import DURATIONS, flexibility
from tclcore.studies.flex.presentation import flex_figure
from tclcore.window import Window
from tests.analysis.sites import START, write_series, write_site

OUTDOOR, CAPACITY = 32.0, 110
BASELINE = CAPACITY * (OUTDOOR - 21) / (2 * 2.5 * 5.5)
# The coin flips of 20,000 devices scatter by at most this [MW].
SCATTER = CAPACITY / (2 * np.sqrt(20_000))


def problem_of(fleet, request):
    window = Window(START, 60, len(request))
    around = tuple(group_surroundings(g, np.full(window.steps, OUTDOOR), window.times(), 60, "UTC") for g in fleet)
    return Problem(window, fleet, around, tuple(map(steady_state, fleet, around)), request)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flex")
    file = write_site(folder, count=20_000)
    write_series(folder / "weather.csv", "temperature (C)", np.full(300, OUTDOOR), first=-60)
    return load_settings(file)


@pytest.fixture(scope="module")
def flex(site):
    return flexibility(site, START)


def held_by_devices(settings, request, first, sign):
    """What the settings' own devices hold in each step of the event, beyond the baseline, when `request` is planned."""
    plan = make_plan(settings, problem_of(settings.fleet, request))
    assert plan.status == "published", plan.failures
    return sign * (plan.simulated_power - plan.baseline_power)[first:]


def assert_delivered(held, figure, scatter):
    """The worst of many steps lies some three standard deviations out."""
    assert held.mean() >= figure - scatter
    assert held.min() >= figure - 3 * scatter


@pytest.mark.parametrize("minutes", DURATIONS)
@pytest.mark.parametrize("preparation", [0, 60])
@pytest.mark.parametrize("direction", SIGNS)
def test_devices_deliver_the_figure_and_cannot_deliver_clearly_more(site, flex, direction, preparation, minutes):
    case, sign = flex.sel(direction=direction, preparation=preparation, duration=minutes), SIGNS[direction]
    figure, request = float(case.power), case.request_power.dropna("time").to_numpy()
    assert_delivered(held_by_devices(site, request, preparation, sign), figure, SCATTER)

    more = 1.2 * figure + 2 * SCATTER
    baseline = np.full(len(request), BASELINE)
    # The planner falls a little short of any request, so it is also asked for more than it must hold.
    for asked in (more, more + 2, more + 5):
        greedy = np.append(request[:preparation], baseline[preparation:] + sign * asked)
        assert held_by_devices(site, greedy, preparation, sign).min() < more


@pytest.mark.parametrize(
    ("groups", "first", "minutes", "cost"),
    [([{"spread": 0.1}], 30, 60, 1), ([{}, {"preset": "water-heater"}], 0, 30, 1), ([{}], 0, 15, 10)],
)
def test_other_fleets_deliver_their_figures(groups, first, minutes, cost):
    settings = Settings(fleet=groups, plan={"solver": "sweep", "switching_cost": cost})
    scatter = np.sqrt(sum(group.capacity**2 / (4 * group.count) for group in settings.fleet))
    situation = Situation(problem_of(settings.fleet, np.zeros(first + minutes + 60)), first, settings.plan)
    for direction, offer in situation.offers(minutes).items():
        assert offer.power > 5
        assert_delivered(held_by_devices(settings, offer.request, first, SIGNS[direction]), offer.power, scatter)


def test_the_figures_come_near_what_physics_allows(flex):
    # The band holds C·2 °C of heat, which costs 1/COP of that in electricity. A fleet at its edge also leaks
    # as if the outdoors were 1 °C nearer or further.
    store, leak = 20_000 * 1 * 2 / 2.5 / 1000, 20_000 * 1 / (2 * 2.5) / 1000
    for direction, room in (("shed", BASELINE), ("absorb", CAPACITY - BASELINE)):
        for preparation, share in ((0, 0.5), (60, 1.0)):
            power = flex.power.sel(direction=direction, preparation=preparation)
            from_store = share * store * 60 / flex.duration
            assert (power <= np.minimum(room + SCATTER, from_store + leak)).all()
            assert (power >= 0.6 * np.minimum(room, from_store)).all()
        # The planner's smooth policies leave about one device in a hundred in the other mode.
        assert flex.power.sel(direction=direction, preparation=60, duration=5) == pytest.approx(room, rel=0.03)


@pytest.mark.parametrize("minutes", [5, 15])
@pytest.mark.parametrize("sign", SIGNS.values())
def test_the_search_finds_the_same_limit_however_steep_its_first_step(site, sign, minutes):
    problem = problem_of(site.fleet, np.zeros(minutes))
    chains, baseline = TwoGridMethod(problem, site.plan).coarse, problem.baseline / CAPACITY
    requests = (holding_request(chains, baseline, 0, sign, price) for price in np.geomspace(0.05, 0.5, 12))
    held = [np.min(sign * (maximise_dual(chains, request, 60).power - baseline)) for request in requests]
    assert min(held) > 0.95 * max(held)


def test_longer_is_less_and_preparing_is_more(flex):
    assert (flex.power.diff("duration") < SCATTER).all()
    assert (flex.power.sel(preparation=60) > 1.2 * flex.power.sel(preparation=0)).all()


def test_the_rebound_gives_back_what_was_held(flex):
    case = flex.sel(preparation=0, duration=30)
    assert (case.rebound_power > case.power).all()
    assert (case.rebound_energy > 0.5 * case.power / 2).all()
    after = case.deviation.sel(direction="shed", time=slice("2026-07-15T16:30", "2026-07-15T17:29"))
    assert float(case.rebound_power.sel(direction="shed")) == after.max()
    assert imread(io.BytesIO(flex_figure(flex))).std() > 0


def test_both_cases_are_measured_from_one_baseline_in_changing_weather(site, tmp_path):
    """Thermostats of like devices fall into step when the weather changes, so their own power is no yardstick."""
    rising = write_series(tmp_path / "rising.csv", "temperature (C)", np.linspace(28, 40, 300), first=-60)
    flex = flexibility(with_overrides(site, {"weather.path": rising}), START)
    baseline = CAPACITY * (np.linspace(28, 40, 300)[60] - 21) / (2 * 2.5 * 5.5)
    assert flex.power.sel(direction="shed", preparation=60, duration=5) == pytest.approx(baseline, rel=0.03)


def test_a_cool_night_offers_nothing_and_missing_weather_is_said(site, tmp_path):
    cool = write_series(tmp_path / "cool.csv", "temperature (C)", np.full(200, 15.0))
    flex = flexibility(with_overrides(site, {"weather.path": cool}), START, prepare_minutes=10)
    assert (flex.power == 0).all()
    assert "no weather for the 10 min before the start" in flex.attrs["warnings"]
    assert not site.archive.path.exists()


@pytest.mark.parametrize("minutes", [-1, 1e6, float("nan")])
def test_an_impossible_preparation_is_refused(site, minutes):
    with pytest.raises(InputError, match="Give 0 to 720"):
        flexibility(site, START, prepare_minutes=minutes)
