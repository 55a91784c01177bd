"""Adjusting a group until its simulation draws what the fleet drew."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from tclcore.arrays import BoolArray, FloatArray
from tclcore.estimation.fit.cycles import switch_times
from tclcore.estimation.fit.group import GAIN_SLOTS, changed, resized
from tclcore.estimation.fit.home import Home, trailing
from tclcore.fleet.physics import Surroundings, daily, draw_share, group_surroundings, heat_sign, output_share
from tclcore.fleet.policy import thermostat_policy
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import simulate, steady_state

#: Logs, meter and simulation are compared as means over so many minutes.
SPAN_MINUTES = 15
#: By kind: the change of a machine's power per °C warmer outdoors, and its standard deviation.
PRIOR_POWER_SLOPE = {"cooling": (0.015, 0.005), "heating": (0.005, 0.01)}
# The band may be so many times the logged one, for the simulation to switch as often as the homes. A real room
# overshoots its band by more than one lag explains.
_BAND_RANGE = (0.7, 3.0)
_SPANS_A_DAY = 1440 // SPAN_MINUTES
_MOST_DAYS = 35
_BAND_PER_SWITCH = 1.4
_MOST_HOUSES, _LEAST_HOUSES, _HOUSE_DAYS = 3072, 1024, 24_000
_PASSES = 3
# Misses last about an hour, so four spans tell no more than one.
_SPANS_A_MISS = 4


@dataclass(frozen=True)
class LoggedSpans:
    """The spans that the logs cover, which need not follow one another. Each series is a mean over the homes."""

    times: pd.DatetimeIndex
    timezone: str
    outdoor: FloatArray
    sun: FloatArray
    duty: FloatArray
    switches: FloatArray
    """An hour."""

    def __len__(self) -> int:
        return len(self.times)

    def take(self, spans: BoolArray) -> "LoggedSpans":
        series: dict[str, Any] = {name: each[spans] for name, each in vars(self).items() if name != "timezone"}
        return replace(self, **series)


@dataclass(frozen=True)
class Replay:
    power: FloatArray
    """In each span [MW]."""
    indoors: FloatArray
    """[°C]"""
    switches: float
    """Of one house in an hour."""


def record_of(homes: list[Home], timezone: str) -> LoggedSpans:
    seconds = SPAN_MINUTES * 60
    first, last = (
        int(min(home.start for home in homes) // seconds),
        int(max(home.times[-1] for home in homes) // seconds),
    )
    sums = np.zeros((5, last - first + 2))
    for home in homes:
        # A switch just after a gap cannot be seen.
        usable = home.usable & np.roll(np.isfinite(home.duty), 1)
        switches = np.bincount(switch_times(home)[0].astype(int), minlength=len(home)) / home.step_hours
        span = ((home.times + home.step_seconds / 2) // seconds - first).astype(int)[usable]
        for total, values in zip(sums, (1.0 * usable, home.outdoor, home.sun, home.duty, switches), strict=True):
            total += np.bincount(span, values[usable] * home.step_hours, len(total))
    covered = np.flatnonzero(sums[0])
    return LoggedSpans(
        pd.to_datetime((first + covered) * seconds, unit="s", utc=True),
        timezone,
        *(sums[1:] / np.maximum(sums[0], 1e-9))[:, covered],
    )


def latest(record: LoggedSpans, known: BoolArray) -> BoolArray:
    """The spans from the first to the last that is `known`, but no more than a simulation needs."""
    spans, last = np.arange(len(record)), np.flatnonzero(known)[-1]
    return (spans <= last) & (spans >= max(np.argmax(known) - _SPANS_A_DAY, last + 1 - _MOST_DAYS * _SPANS_A_DAY))


def _by_minute(group: DeviceGroup, record: LoggedSpans) -> Surroundings:
    minutes = np.tile(np.arange(SPAN_MINUTES), len(record))
    times, at = record.times.repeat(SPAN_MINUTES) + pd.to_timedelta(minutes, "min"), np.arange(len(minutes))
    middles = (np.arange(len(record)) + 0.5) * SPAN_MINUTES - 0.5
    outdoor, sun = (np.interp(at, middles, values) for values in (record.outdoor, record.sun))
    return group_surroundings(group, outdoor, times, 60, record.timezone, sun)


def replay(group: DeviceGroup, record: LoggedSpans) -> Replay:
    """The group on thermostats through `record`. The first day is run twice, so that the mass is settled."""
    surroundings = _by_minute(group, record)
    count = int(np.clip(_HOUSE_DAYS * _SPANS_A_DAY / len(record), _LEAST_HOUSES, _MOST_HOUSES))
    state = steady_state(group, surroundings, count)
    for part in (surroundings.between(0, 1440), surroundings):
        run = simulate(group, state, part, thermostat_policy(group, len(part)))
        state = run.final_state
    power, indoors = (each.reshape(-1, SPAN_MINUTES).mean(axis=1) for each in (run.power, run.mean_temperature))
    return Replay(power, indoors, run.switches / count / len(surroundings) * 60)


def _prior(group: DeviceGroup, sun: bool, metered: bool) -> FloatArray:
    """The covariance of the changes: of the gain's slots, the log of the leak, the aperture, the mass's share of the
    gain, and the power's slope. A smooth change of the gain is likelier than a sharp one.
    """
    output, slots = group.cop * group.rated_power, np.arange(GAIN_SLOTS)
    hours = 24 / np.pi * np.sin(np.pi * (slots[:, None] - slots) / GAIN_SLOTS)
    shape = sum(size**2 * np.exp(-0.5 * (hours / length) ** 2) for size, length in ((0.2, 99), (0.04, 3), (0.015, 0.6)))
    aperture = (0.3 * group.solar_aperture + 0.03 * output) * sun
    others = np.array([0.15, aperture, 0.15, PRIOR_POWER_SLOPE[group.kind][1] * metered])
    return block_diag(output**2 * shape, np.diag(others**2))


def _mean_draw(group: DeviceGroup, around: Surroundings, power: FloatArray) -> float:
    return float(np.average(draw_share(group, around), weights=power + 1e-12))


def _response(group: DeviceGroup, record: LoggedSpans, around: Surroundings, run: Replay) -> FloatArray:
    """The power's [MW] linear response to each change, indexed [span, change]."""
    spans = group.mass_capacitance * group.mass_resistance * 60 / SPAN_MINUTES

    def through_mass(heat: FloatArray) -> FloatArray:
        return trailing(np.r_[heat[:_SPANS_A_DAY], heat], spans, heat.mean())[-len(heat) :] - heat

    slot = daily(tuple(range(GAIN_SLOTS)), record.times, record.timezone)
    gains = [*(1.0 * (slot == each) for each in range(GAIN_SLOTS)), record.sun / 1000]
    *slots, sun = (heat + group.mass_gain_share * through_mass(heat) for heat in gains)
    leak = (record.outdoor - run.indoors) / group.resistance
    to_mass = through_mass(around.heat_gain + group.solar_aperture * record.sun / 1000)
    draw = draw_share(group, around)
    duty = run.power / (group.capacity * draw)
    # A house that rests, or runs, all the time does not answer.
    answering = np.clip(np.minimum(duty, 1 - duty) / 0.15, 0.5, 1)
    per_heat = -heat_sign(group) * answering * group.count / 1000 / group.cop * draw / output_share(group, around)
    warmer = record.outdoor - np.average(record.outdoor, weights=run.power + 1e-12)
    return np.column_stack(
        [np.column_stack([*slots, leak, sun, to_mass]) * per_heat[:, None], run.power / draw * warmer]
    )


def _adjusted(start: DeviceGroup, changes: FloatArray, around: Surroundings, power: FloatArray) -> DeviceGroup:
    leak, aperture, to_mass, slope = changes[GAIN_SLOTS:]
    group = changed(
        start,
        heat_gain=start.heat_gain + changes[:GAIN_SLOTS],
        resistance=start.resistance * np.exp(-leak),
        solar_aperture=max(start.solar_aperture + aperture, 0),
        mass_gain_share=np.clip(start.mass_gain_share + to_mass, 0, 1),
        power_slope=np.clip(start.power_slope + slope, -0.05, 0.05),
    )
    # The slope turns the power about its mean. The heat that the machine moves stays as it is.
    level = _mean_draw(start, around, power) / _mean_draw(group, around, power)
    return changed(group, rated_power=start.rated_power * level, cop=start.cop / level)


def _calibrated(start: DeviceGroup, record: LoggedSpans, wanted: FloatArray, *, metered: bool) -> DeviceGroup:
    """Gauss-Newton steps towards `wanted` [MW], in which the simulation gives the miss and a linear model the slope."""
    group, known = start, np.isfinite(wanted)
    prior = _prior(start, bool(record.sun.any()), metered)
    changes: FloatArray = np.zeros(len(prior))
    band = start.band
    for _ in range(_PASSES):
        around = group_surroundings(group, record.outdoor, record.times, 60 * SPAN_MINUTES, record.timezone)
        run = replay(group, record)
        response = _response(group, record, around, run)[known]
        miss = (wanted - run.power)[known] + response @ changes
        for _ in range(2):
            variance = _SPANS_A_MISS * max(
                float(np.mean((miss - response @ changes) ** 2)), (0.002 * start.capacity) ** 2
            )
            pull = prior @ response.T / variance
            changes = np.linalg.solve(np.eye(len(prior)) + pull @ response, pull @ miss).astype(float)
        if not metered and run.switches:
            band *= (run.switches / max(record.switches.mean(), 1e-9)) ** _BAND_PER_SWITCH
            band = float(np.clip(band / start.band, *_BAND_RANGE) * start.band)
        group = _adjusted(start, changes, around, run.power)
        group = changed(group, min_temperature=start.setpoint - band / 2, max_temperature=start.setpoint + band / 2)
    return group


def against_logs(group: DeviceGroup, record: LoggedSpans) -> DeviceGroup:
    """The group that runs as much, and switches as often, as the logged homes."""
    steady = _calibrated(changed(group, power_slope=0), record, group.capacity * record.duty, metered=False)
    return changed(steady, power_slope=PRIOR_POWER_SLOPE[group.kind][0])


def against_meter(
    fleet: list[DeviceGroup], record: LoggedSpans, metered: FloatArray
) -> tuple[list[DeviceGroup], float]:
    """The groups that together draw `metered` [MW], and by what factor their machines were made larger for it.

    One meter cannot tell groups apart, so each takes its share of what is to be explained.
    """
    powers, known = np.array([replay(group, record).power for group in fleet]) + 1e-12, np.isfinite(metered)
    factor = float(metered[known].sum() / powers.sum(axis=0)[known].sum())
    parts = zip(fleet, powers / powers.sum(axis=0), strict=True)
    return [
        _calibrated(resized(group, factor), record, share * metered, metered=True) for group, share in parts
    ], factor
