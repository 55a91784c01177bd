"""Each method against loads whose answer is known in closed form, and against simulated homes with idle twins."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from benchmarks.settlement import coverage, outcomes
from tclcore.settlement.calendar import HOUR, Calendar, StatedEvent
from tclcore.settlement.control_group import Cohorts
from tclcore.settlement.dataset import settle_events
from tclcore.settlement.day_matching import RULES
from tclcore.settlement.methods import History

ZONE = "America/New_York"


def local(text):
    return pd.Timestamp(text, tz=ZONE)


def clock(first="2026-06-01", last="2026-07-01", step="h"):
    return pd.date_range(first, last, freq=step, tz=ZONE, inclusive="left")


def settled(power, *starts, hours=3, holidays=(), temperature=None, groups=()):
    times = power.index.tz_convert("UTC")
    calendar = Calendar(
        times, ZONE, holidays, [StatedEvent(local(start), local(start) + hours * HOUR) for start in starts]
    )
    lacking = {} if groups else {"control-group": "none"}
    lacking |= {"regression": "none"} if temperature is None else {}
    weather = pd.DataFrame({"temperature": temperature}, times)
    history = History(calendar, power.to_numpy(float), np.ones(len(times)), weather, groups, lacking)
    return settle_events(history, calendar.events, 60).isel(event=-1)


def by_day_of_month():
    """1 MW, but in the afternoon as many MW as the date."""
    times = clock()
    return pd.Series(np.where((times.hour >= 15) & (times.hour < 18), times.day, 1.0), times)


def baselines(result):
    return (
        result.baseline.where(result.phase == "event")
        .isel(time=result.of_event == result.event)
        .mean("time")
        .to_series()
    )


def test_each_rule_picks_its_days():
    # The 19th is a holiday and the 24th had an event, so the workdays are the 25th, 23rd, 22nd, 18th to 15th, 12th...
    found = baselines(settled(by_day_of_month(), "2026-06-24 15:00", "2026-06-26 15:00", holidays=[date(2026, 6, 19)]))
    assert found["10-of-10"] == pytest.approx(np.mean([25, 23, 22, 18, 17, 16, 15, 12, 11, 10]))
    assert found["high-4-of-5"] == pytest.approx(np.mean([25, 23, 22, 18]))
    # This rule also leaves out the eves of events.
    assert found["high-5-of-10"] == pytest.approx(np.mean([22, 18, 17, 16, 15]))


def test_a_holiday_is_matched_with_weekends():
    found = baselines(settled(by_day_of_month(), "2026-06-19 15:00", holidays=[date(2026, 6, 19)]))
    assert found["10-of-10"] == pytest.approx(np.mean([14, 13, 7, 6]))
    assert found["high-4-of-5"] == pytest.approx(np.mean([14, 13]))


def test_a_day_with_an_outage_is_passed_over():
    power = by_day_of_month()
    power["2026-06-25"] = 0.0
    assert baselines(settled(power, "2026-06-26 15:00"))["high-4-of-5"] == pytest.approx(np.mean([24, 23, 22, 19]))


@pytest.mark.parametrize(("morning", "ratio"), [(1.1, 1.1), (1.5, 1.2), (0.5, 0.8)])
def test_a_ratio_is_capped_and_a_difference_is_not(morning, ratio):
    power = pd.Series(1.0, clock())
    power["2026-06-26 11:00":"2026-06-26 17:00"] = morning
    result = settled(power, "2026-06-26 15:00")
    assert baselines(result)[list(RULES)].tolist() == pytest.approx([ratio, ratio, morning])
    capped = result.sel(method="10-of-10")
    assert ("reached its cap" in capped.notes.item()) == (ratio != morning)
    # The day was only unusual, and delivered nothing.
    assert capped.low - 1e-9 <= 0 <= capped.high + 1e-9


def test_a_second_event_is_not_adjusted_by_the_first():
    power = pd.Series(2.0, clock())
    power["2026-06-26 11:00":"2026-06-26 12:00"] = power["2026-06-26 15:00":"2026-06-26 16:00"] = 1.0
    result = settled(power, "2026-06-26 11:00", "2026-06-26 15:00", hours=2)
    assert result.delivered.sel(method=list(RULES)).to_numpy() == pytest.approx(-2)


def weather_driven(times, seed=0):
    rng = np.random.default_rng(seed)
    days = np.arange(len(times)) * (times[1] - times[0]) / (24 * HOUR)
    temperature = 26 + 5 * np.sin(2 * np.pi * days) + np.interp(days, np.arange(99), rng.normal(0, 1, 99))
    power = 0.2 * temperature + (times.hour >= 17) + 0.5 * (times.day_of_week >= 5) + rng.normal(0, 0.01, len(times))
    return pd.Series(power, times), np.asarray(temperature)


@pytest.mark.parametrize(
    ("first", "start"),
    [
        ("2026-06-01", "2026-06-26 15:00"),
        ("2026-06-01", "2026-06-23 23:00"),
        ("2026-02-12", "2026-03-09 15:00"),
        ("2026-02-12", "2026-03-08 00:00"),
        ("2026-10-08", "2026-11-02 15:00"),
        ("2026-10-08", "2026-11-01 00:00"),
    ],
)
def test_an_event_is_found_whole_across_midnight_and_changes_of_the_clocks(first, start):
    times = clock(first, pd.Timestamp(first) + pd.Timedelta(days=30))
    power = pd.Series(3.0 + (times.hour >= 17) + 0.5 * (times.hour >= 6), times)
    begin = times.get_loc(local(start))
    power.iloc[begin - 1] += 0.25
    power.iloc[begin : begin + 3] -= 1
    power.iloc[begin + 3 : begin + 5] += [0.5, 0.25]
    result = settled(power, start, temperature=weather_driven(times)[1]).sel(method=["regression", *RULES])
    for name, truth in {"delivered": -3, "preparation": 0.25, "rebound": 0.75, "rebound_peak": 0.5}.items():
        assert result[name].to_numpy() == pytest.approx(truth, abs=0.06)


@pytest.mark.parametrize("precool", [0, 1.5])
def test_a_precool_is_named_since_it_inflates_the_rules_and_not_the_regression(precool):
    power, temperature = weather_driven(clock())
    power["2026-06-26 12:00":"2026-06-26 14:00"] += precool
    power["2026-06-26 15:00":"2026-06-26 17:00"] -= 1
    result = settled(power, "2026-06-26 15:00", temperature=temperature)
    assert result.best == "regression"
    assert result.delivered.sel(method="regression") == pytest.approx(-3, abs=0.06)
    rules = result.sel(method=list(RULES))
    assert ["inflates" in note for note in rules.notes.to_numpy()] == [bool(precool)] * 3
    assert ((rules.delivered < -4) == bool(precool)).all()
    assert ((rules.low < -3) & (rules.high > -3)).all()


def test_missing_time_is_credited_with_the_rest_or_refused():
    power, temperature = weather_driven(clock(step="15min"))
    power["2026-06-26 15:00":"2026-06-26 17:45"] -= np.linspace(1.2, 0.8, 12)
    whole = settled(power, "2026-06-26 15:00", temperature=temperature).sel(method="regression")
    power["2026-06-26 15:00":"2026-06-26 15:30"] = power["2026-06-24 15:30"] = np.nan
    part = settled(power, "2026-06-26 15:00", temperature=temperature).sel(method="regression")
    assert part.low < -3 < part.high and part.high - part.low > whole.high - whole.low
    assert "credited with the mean of the rest" in part.notes.item()
    power["2026-06-26 15:00":"2026-06-26 16:45"] = np.nan
    little = settled(power, "2026-06-26 15:00", temperature=temperature)
    assert little.delivered.isnull().all() and "covers 33% of the event" in little.notes.sel(method="regression").item()


def test_too_few_days_are_refused_with_the_count():
    power, temperature = weather_driven(clock(last="2026-06-06"))
    notes = settled(power, "2026-06-04 15:00", temperature=temperature).notes.to_series()
    assert "7 days with no event, 2 of them workdays, and has 4 and 4" in notes["regression"]
    assert "5 workdays with no event in the 45 days before, and has 3" in notes["10-of-10"]


def two_days_of_cohorts(seed, noise):
    """Twenty cohorts at levels of their own, which shed 1 kW a home on the second afternoon but for the first two."""
    rng, times = np.random.default_rng(seed), clock(last="2026-06-03", step="15min")
    common = 2 + np.sin(np.arange(len(times)) / 15) * (1 + times.day.to_numpy()) / 4
    power = common[:, None] * rng.normal(1, 0.03, 20) + rng.normal(0, noise, (len(times), 20))
    held_out = np.tile(np.arange(20) < 2, (len(times), 1))
    commanded = ((times.day == 2) & (times.hour >= 15) & (times.hour < 18))[:, None] & ~held_out
    return times, Cohorts((power - commanded) / 1000, np.full(power.shape, 100.0), held_out, commanded)


def by_control_group(times, *groups):
    return settled(pd.Series(1.0, times), "2026-06-02 15:00", groups=groups).sel(method="control-group")


def test_a_control_group_is_corrected_for_its_level_and_groups_add_up():
    times, cohorts = two_days_of_cohorts(0, noise=0)
    assert by_control_group(times, cohorts).delivered == pytest.approx(-5.4, rel=0.003)
    assert by_control_group(times, cohorts, cohorts).delivered == pytest.approx(-10.8, rel=0.003)
    doubted = by_control_group(times, replace(cohorts, scale_error=0.1))
    assert doubted.high - doubted.low == pytest.approx(2 * 1.645 * 0.54, rel=0.01)


def test_a_silent_cohort_counts_like_the_others_but_a_silent_control_group_is_refused():
    times, cohorts = two_days_of_cohorts(0, noise=0)
    cohorts.power[-34:-28, [0, 5]] = np.nan
    assert by_control_group(times, cohorts).delivered == pytest.approx(-5.4, rel=0.003)
    cohorts.power[-40:, :2] = np.nan
    assert "covers 0% of the event" in by_control_group(times, cohorts).notes.item()


def test_one_earlier_day_gives_a_control_group_a_true_interval():
    results = [by_control_group(*two_days_of_cohorts(seed, noise=0.1)) for seed in range(40)]
    assert 0.8 <= np.mean([result.low < -5.4 < result.high for result in results]) < 1


def test_simulated_homes_are_settled_near_their_idle_twins():
    found = coverage(outcomes(1, days=35))
    assert found["held the truth"].mean() >= 75
    assert (found.bias.drop(list(RULES), level="method").abs() < 12).all()


@pytest.mark.slow
def test_every_interval_holds_the_truth_about_nine_times_in_ten():
    held = coverage(pd.concat(map(outcomes, range(60)), ignore_index=True))["held the truth"]
    assert held.between(84, 97).all(), held
