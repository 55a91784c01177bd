"""Adjusting a group until its simulation draws what the fleet drew."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.optimize import lsq_linear

from tclcore.arrays import BoolArray, FloatArray
from tclcore.estimation.fit.cycles import switch_times
from tclcore.estimation.fit.group import GAIN_SLOTS, resized, with_values
from tclcore.estimation.fit.home import Home, lagged
from tclcore.fleet.physics import Surroundings, daily, draw_share, group_surroundings, heat_sign, output_share
from tclcore.fleet.policy import thermostat_policy
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import simulate, steady_state

#: Logs, meter and simulation are compared as means over so many minutes.
SPAN_MINUTES = 15
#: They are also compared in ranges of outdoor temperature this wide [°C], if those hold enough hours to outlast luck.
RANGE_DEGREES, _RANGE_HOURS = 5, 12
#: By kind: the change of a machine's power per °C warmer outdoors, and its standard deviation.
PRIOR_POWER_SLOPE = {"cooling": (0.015, 0.005), "heating": (0.005, 0.01)}
# The band may be so many times the logged one, for the simulation to switch as often as the homes. A real room
# overshoots its band by more than one lag explains.
_BAND_RANGE = (0.7, 3.0)
# In each pass the band is scaled by the ratio of simulated to logged switches, raised to this power.
_BAND_PER_SWITCH = 1.4
SPANS_A_DAY = 1440 // SPAN_MINUTES
# A simulation covers at most so many days, and has as many houses as make about _HOUSE_DAYS.
_MOST_DAYS = 35
_MOST_HOUSES, _LEAST_HOUSES, _HOUSE_DAYS = 3072, 1024, 24_000
# Places in a vector of changes: the smooth and the sharp part of the daily gain.
_SMOOTH, _SHARP = slice(GAIN_SLOTS), slice(GAIN_SLOTS, 2 * GAIN_SLOTS)
# The prior's standard deviation for a term that may not change.
_FIXED = 1e-7
# Gauss-Newton steps, for machines of one stage and of several.
_PASSES, _STAGED_PASSES = 3, 5
# The droops of the second stage and of backup heat may be so many times the logged ones, for them to run as long as
# they did. Many thermostats also call a second stage after a time, for which a smaller droop stands in.
_DROOP_RANGE = np.array([[0.1, 0.7], [1.3, 1.2]])
_DROOP_PER_RUN_TIME = 0.5
# A stage that runs for less of the time than this is as good as idle.
_IDLE = 0.002
# Misses last about an hour, so four spans tell no more than one.
_SPANS_A_MISS = 4
# The mean of each range of outdoor temperature counts as a measurement this good, as a share of rated power. Otherwise
# a few homes' ragged run time would let the time of day take what belongs to the weather.
_RANGE_DEVIATION = 0.015


@dataclass(frozen=True)
class LoggedSpans:
    """The spans that the logs cover, which need not follow one another. Each series is a mean over the homes."""

    times: pd.DatetimeIndex
    timezone: str
    outdoor: FloatArray
    sun: FloatArray
    running: FloatArray
    """The share of the time that the compressor, its second stage and backup heat ran, indexed [span, stage]."""
    switches: FloatArray
    """Of one home in an hour."""

    def __len__(self) -> int:
        return len(self.times)

    def take(self, spans: BoolArray) -> "LoggedSpans":
        series: dict[str, Any] = {name: each[spans] for name, each in vars(self).items() if name != "timezone"}
        return replace(self, **series)


@dataclass(frozen=True)
class Replay:
    """A group's simulation through the logged spans."""

    power: FloatArray
    """In each span [MW]."""
    running: FloatArray
    """As in `LoggedSpans`."""
    indoors: FloatArray
    """[°C]"""
    switches: float
    """Of one house in an hour."""


def logged_spans(homes: list[Home], timezone: str) -> LoggedSpans:
    seconds = SPAN_MINUTES * 60
    first = int(min(home.start for home in homes) // seconds)
    last = int(max(home.times[-1] for home in homes) // seconds)
    sums = np.zeros((7, last - first + 2))
    for home in homes:
        # A switch just after a gap cannot be seen.
        usable = home.usable & np.roll(np.isfinite(home.duty), 1)
        switches = np.bincount(switch_times(home.duty)[0].astype(int), minlength=len(home)) / home.step_hours
        span = ((home.times + home.step_seconds / 2) // seconds - first).astype(int)[usable]
        series = (1.0 * usable, home.outdoor, home.sun, switches, home.duty, *home.stages)
        for total, values in zip(sums, series, strict=True):
            total += np.bincount(span, values[usable] * home.step_hours, len(total))
    covered = np.flatnonzero(sums[0])
    outdoor, sun, switches, *running = sums[1:, covered] / sums[0, covered]
    times = pd.to_datetime((first + covered) * seconds, unit="s", utc=True)
    return LoggedSpans(times, timezone, outdoor, sun, np.column_stack(running), switches)


def spans_to_simulate(logged: LoggedSpans, known: BoolArray) -> BoolArray:
    """The spans from the first to the last that is `known`, but no more than a simulation needs."""
    spans, last = np.arange(len(logged)), np.flatnonzero(known)[-1]
    return (spans <= last) & (spans >= max(np.argmax(known) - SPANS_A_DAY, last + 1 - _MOST_DAYS * SPANS_A_DAY))


def range_means(outdoor: FloatArray) -> FloatArray:
    """The matrix that takes the mean over the spans in each range of `outdoor`, indexed [range, span]."""
    ranges = np.floor(outdoor / RANGE_DEGREES)
    within = np.unique(ranges)[:, None] == ranges
    within = within[within.sum(axis=1) * SPAN_MINUTES / 60 >= _RANGE_HOURS]
    return within / within.sum(axis=1, keepdims=True)


def _by_minute(group: DeviceGroup, logged: LoggedSpans) -> Surroundings:
    minutes = np.tile(np.arange(SPAN_MINUTES), len(logged))
    times, at = logged.times.repeat(SPAN_MINUTES) + pd.to_timedelta(minutes, "min"), np.arange(len(minutes))
    middles = (np.arange(len(logged)) + 0.5) * SPAN_MINUTES - 0.5
    outdoor, sun = (np.interp(at, middles, values) for values in (logged.outdoor, logged.sun))
    return group_surroundings(group, outdoor, times, 60, logged.timezone, sun)


def _by_span(group: DeviceGroup, logged: LoggedSpans) -> Surroundings:
    return group_surroundings(group, logged.outdoor, logged.times, 60 * SPAN_MINUTES, logged.timezone)


def load_of(group: DeviceGroup, running: FloatArray, logged: LoggedSpans) -> FloatArray:
    """The heat of all stages in each span, as the share of the time for which the first stage would have to run."""
    first, second, backup = running.T
    output = group.cop * group.rated_power * output_share(group, _by_span(group, logged))
    return first + second * group.second_stage_power / group.rated_power + backup * group.backup_power / output


def replay(group: DeviceGroup, logged: LoggedSpans) -> Replay:
    """The group on thermostats in the logged weather. The first day is run twice, so that the mass is settled."""
    surroundings = _by_minute(group, logged)
    count = int(np.clip(_HOUSE_DAYS * SPANS_A_DAY / len(logged), _LEAST_HOUSES, _MOST_HOUSES))
    state = steady_state(group, surroundings, count)
    for part in (surroundings.between(0, 1440), surroundings):
        run = simulate(group, state, part, thermostat_policy(group, len(part)))
        state = run.final_state
    power, indoors = (each.reshape(-1, SPAN_MINUTES).mean(axis=1) for each in (run.power, run.mean_temperature))
    running = run.running.reshape(-1, SPAN_MINUTES, run.running.shape[1]).mean(axis=1)
    return Replay(power, running, indoors, run.switches / count / len(surroundings) * 60)


def _prior(group: DeviceGroup, sun: bool, metered: bool) -> FloatArray:
    """The covariance of the changes.

    They are of the gain's slots, first smooth and then sharp, the log of the leak, the aperture, the mass's share of
    the gain, and the power's slope.
    """
    output, slots = group.cop * group.rated_power, np.arange(GAIN_SLOTS)
    apart = 24 / np.pi * np.sin(np.pi * (slots[:, None] - slots) / GAIN_SLOTS)

    def lasting(hours: float, size: float) -> FloatArray:
        # The diagonal keeps it invertible.
        return (size * output) ** 2 * (np.exp(-0.5 * (apart / hours) ** 2) + 1e-6 * np.eye(GAIN_SLOTS))

    aperture = (0.3 * group.solar_aperture + 0.03 * output) * sun
    others = np.array([0.15, aperture, 0.15, PRIOR_POWER_SLOPE[group.kind][1] * metered])
    return block_diag(lasting(99, 0.2) + lasting(3, 0.04), lasting(0.6, 0.015), np.diag(others**2 + _FIXED**2))


def _likeliest(start: DeviceGroup, prior: FloatArray, response: FloatArray, miss: FloatArray) -> FloatArray:
    """The changes that best explain `miss` [standard deviations], and leave no gain negative.

    Only the smooth change is bounded. A sharp dip stands for something else, such as thermostats that act in step, and
    to bound it would raise the whole day's gain. It is cut off instead.
    """
    least = np.full(len(prior), -np.inf)
    least[_SMOOTH] = np.negative(start.heat_gain)
    scale = np.sqrt(np.diag(prior))
    whitening = np.linalg.inv(np.linalg.cholesky(prior / np.outer(scale, scale)))
    basis, triangle = np.linalg.qr(np.vstack([response * scale, whitening]))
    changes = scale * lsq_linear(triangle, miss @ basis[: len(miss)], (least / scale, np.inf), "bvls").x
    changes[scale < 2 * _FIXED] = 0
    changes[_SHARP] = np.maximum(changes[_SHARP], least[_SMOOTH] - changes[_SMOOTH])
    return np.asarray(changes)


def _mean_draw(group: DeviceGroup, around: Surroundings, power: FloatArray) -> float:
    return float(np.average(draw_share(group, around), weights=power + 1e-12))


def _response(group: DeviceGroup, logged: LoggedSpans, around: Surroundings, run: Replay) -> FloatArray:
    """The power's [MW] linear response to each change, indexed [span, change]."""
    spans = group.mass_capacitance * group.mass_resistance * 60 / SPAN_MINUTES

    def through_mass(heat: FloatArray) -> FloatArray:
        return lagged(np.r_[heat[:SPANS_A_DAY], heat], spans, heat.mean())[-len(heat) :] - heat

    slot = daily(tuple(range(GAIN_SLOTS)), logged.times, logged.timezone)
    gains = [*(1.0 * (slot == each) for each in range(GAIN_SLOTS)), logged.sun / 1000]
    *slots, sun = (heat + group.mass_gain_share * through_mass(heat) for heat in gains)
    leak = (logged.outdoor - run.indoors) / group.resistance
    to_mass = through_mass(around.heat_gain + group.solar_aperture * logged.sun / 1000)
    draw = draw_share(group, around)
    load, most = (load_of(group, running, logged) for running in (run.running, np.ones_like(run.running)))
    # A house that rests, or runs every stage, all the time does not answer.
    answering = np.clip(np.minimum(load, most - load) / 0.15, 0.5, 1)
    per_heat = -heat_sign(group) * answering * group.count / 1000 / group.cop * draw / output_share(group, around)
    warmer = logged.outdoor - np.average(logged.outdoor, weights=run.power + 1e-12)
    return np.column_stack(
        [np.column_stack([*slots, *slots, leak, sun, to_mass]) * per_heat[:, None], run.power / draw * warmer]
    )


def _adjusted(start: DeviceGroup, changes: FloatArray, around: Surroundings, power: FloatArray) -> DeviceGroup:
    """`start` with the `changes`, which are ordered as in `_prior`."""
    leak, aperture, to_mass, slope = changes[_SHARP.stop :]
    group = with_values(
        start,
        heat_gain=np.maximum(start.heat_gain + changes[_SMOOTH] + changes[_SHARP], 0),
        resistance=start.resistance * np.exp(-leak),
        # With no sun the change is round-off, and any aperture would make the site ask its weather for the sun.
        solar_aperture=max(start.solar_aperture + aperture, 0) if abs(aperture) > 1e-6 else start.solar_aperture,
        mass_gain_share=np.clip(start.mass_gain_share + to_mass, 0, 1),
        power_slope=np.clip(start.power_slope + slope, -0.05, 0.05),
    )
    # The slope turns the power about its mean. The heat that the machine moves stays as it is.
    level = _mean_draw(start, around, power) / _mean_draw(group, around, power)
    powers = {key: getattr(start, key) * level for key in ("rated_power", "second_stage_power")}
    return with_values(group, cop=start.cop / level, **powers)


def _retuned(group: DeviceGroup, start: DeviceGroup, logged: LoggedSpans, run: Replay) -> dict[str, float]:
    """The band and the droops with which `group` switches more nearly as often, and stages as long, as the homes."""
    band = group.band
    if run.switches:
        band *= (run.switches / max(logged.switches.mean(), 1e-9)) ** _BAND_PER_SWITCH
    band = float(np.clip(band / start.band, *_BAND_RANGE) * start.band)
    droops, first = (np.array([each.second_stage_droop, each.backup_droop]) for each in (group, start))
    droops *= ((run.running.mean(axis=0) + _IDLE) / (logged.running.mean(axis=0) + _IDLE))[1:] ** _DROOP_PER_RUN_TIME
    second, backup = np.clip(droops, *(_DROOP_RANGE * first))
    limits = {"min_temperature": start.setpoint - band / 2, "max_temperature": start.setpoint + band / 2}
    return limits | {"second_stage_droop": second, "backup_droop": backup}


def _calibrated(start: DeviceGroup, logged: LoggedSpans, metered: FloatArray | None = None) -> DeviceGroup:
    """The group that draws `metered` [MW], or else has the logged load.

    It takes Gauss-Newton steps, in which the simulation gives the miss and a linear model the slope.
    """
    group = start
    prior = _prior(start, bool(logged.sun.any()), metered is not None)
    changes: FloatArray = np.zeros(len(prior))
    for _ in range(_STAGED_PASSES if start.staged else _PASSES):
        around, run = _by_span(group, logged), replay(group, logged)
        if metered is None:
            miss = group.capacity * load_of(group, logged.running - run.running, logged)
        else:
            miss = metered - run.power
        known = np.isfinite(miss)
        response = _response(group, logged, around, run)[known]
        miss = miss[known] + response @ changes
        by_range = range_means(logged.outdoor[known]) / (_RANGE_DEVIATION * start.capacity)
        for _ in range(2):
            left = max(float(np.mean((miss - response @ changes) ** 2)) ** 0.5, 0.002 * start.capacity)
            deviation = left * _SPANS_A_MISS**0.5
            weighted = (np.concatenate([each / deviation, by_range @ each]) for each in (response, miss))
            changes = _likeliest(start, prior, *weighted)
        thermostat = _retuned(group, start, logged, run) if metered is None else {}
        group = with_values(_adjusted(start, changes, around, run.power), **thermostat)
    return group


def calibrated_on_logs(group: DeviceGroup, logged: LoggedSpans) -> DeviceGroup:
    """The group that runs as much, and switches as often, as the logged homes."""
    steady = _calibrated(with_values(group, power_slope=0), logged)
    return with_values(steady, power_slope=PRIOR_POWER_SLOPE[group.kind][0])


def calibrated_on_meter(
    fleet: list[DeviceGroup], logged: LoggedSpans, metered: FloatArray
) -> tuple[list[DeviceGroup], float]:
    """The groups that together draw `metered` [MW], and by what factor their machines were made larger for it.

    One meter cannot tell groups apart, so each takes its share of what is to be explained.
    """
    powers, known = np.array([replay(group, logged).power for group in fleet]) + 1e-12, np.isfinite(metered)
    factor = float(metered[known].sum() / powers.sum(axis=0)[known].sum())
    parts = zip(fleet, powers / powers.sum(axis=0), strict=True)
    return [_calibrated(resized(group, factor), logged, share * metered) for group, share in parts], factor
