"""What the logs show of the thermostats and their customers: the band, the lockout and the setpoints."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.estimation.fit.cycles import felt_run, switch_times
from tclcore.estimation.fit.home import Home

#: [min]
USUAL_LOCKOUT = 5.0
_SCHEDULE_SLOTS = 24
#: A smaller change of setpoint [°C] does not show the mass.
LEAST_SETPOINT_CHANGE = 0.5
# Runs and rests are counted by length up to so many minutes, in so many slots a minute.
_LONGEST_STRETCH, _SLOTS_A_MINUTE = 60, 4


@dataclass(frozen=True)
class Habits:
    """How one home's customer sets the thermostat."""

    usual: float
    """The setpoint [°C]."""
    shifts: FloatArray
    """The mean setpoint less the usual in each slot of the day [°C]; NaN where none was logged."""
    shift_moments: FloatArray
    """The means of that difference's size and of its square."""
    changes: int
    """Of the setpoint, while the machine was in use."""


@dataclass(frozen=True)
class Cycling:
    """How one home's thermostat switches."""

    low: float
    high: float
    """Where it switches, from the setpoint [°C]; NaN if that was not seen."""
    stretches: FloatArray
    """How many runs and rests had each length, in quarters of a minute."""


def apparent_setpoint(home: Home) -> FloatArray:
    """For a log that has none: the level about which the machine cycles, in steps of the least change."""
    times, to_on = switch_times(home.duty)
    rows = np.arange(len(home))
    at_switch = pd.Series(np.interp(times, rows, home.temperature))
    limits = [
        np.interp(rows, times[each], at_switch[each].rolling(3, center=True, min_periods=1).median())
        for each in (to_on, ~to_on)
        if each.any()
    ]
    level = np.where(home.usable, np.mean(limits, axis=0) if limits else home.temperature, np.nan)
    usual = np.nanmedian(level)
    return np.where(
        np.abs(level - usual) < LEAST_SETPOINT_CHANGE,
        usual,
        usual + np.round((level - usual) / LEAST_SETPOINT_CHANGE) * LEAST_SETPOINT_CHANGE,
    )


def habits_of(home: Home) -> Habits:
    setpoint = home.setpoint
    known = np.isfinite(setpoint)
    usual = float(np.quantile(setpoint[known], 0.5, method="lower"))
    shift, slot = setpoint[known] - usual, (home.hour[known] * _SCHEDULE_SLOTS / 24).astype(int)
    counts = np.bincount(slot, minlength=_SCHEDULE_SLOTS)
    shifts = np.bincount(slot, shift, _SCHEDULE_SLOTS) / np.where(counts, counts, np.nan)
    hourly = setpoint[:: max(1, round(1 / home.step_hours))]
    changes = int((np.abs(np.diff(hourly)) >= LEAST_SETPOINT_CHANGE - 0.01).sum())
    return Habits(usual, shifts, np.array([np.abs(shift).mean(), (shift**2).mean()]), changes)


def cycling_of(home: Home, air: float, lag_minutes: float) -> Cycling:
    """`air` [h/°C] gives the bend that a switch puts in the temperature between two rows."""
    times, to_on = switch_times(home.duty)
    rows, setpoint = np.arange(len(home)), home.setpoint
    felt = home.sign * felt_run(home, home.duty, lag_minutes) / air
    # A row's mean is the temperature in its middle.
    when = times - 0.5 * home.averaged
    reading = np.interp(when, rows, home.temperature - felt[:, 0])
    reading += np.interp(when, np.arange(felt.size) / felt.shape[1], felt.ravel())
    row = times.astype(int)
    steady = setpoint[np.maximum(row - 2, 0)] == setpoint[np.minimum(row + 1, len(home) - 1)]
    place = (reading - setpoint[row])[seen := steady & np.isfinite(reading)]
    at_low = to_on[seen] == (home.sign > 0)
    low, high = (_midmean(place[each]) for each in (at_low, ~at_low))
    unbroken = np.diff(np.cumsum(np.isnan(home.duty))[row]) == 0
    lengths = np.rint(np.diff(times)[unbroken] * home.step_seconds / 60 * _SLOTS_A_MINUTE).astype(int)
    most = _LONGEST_STRETCH * _SLOTS_A_MINUTE
    return Cycling(low, high, np.bincount(np.minimum(lengths, most), minlength=most + 1).astype(float))


def _midmean(values: FloatArray) -> float:
    """The mean of the middle half, which sees between a coarse sensor's steps as the median does not."""
    return float(np.sort(values)[len(values) // 4 : len(values) - len(values) // 4].mean()) if len(values) else np.nan


def lockout_of(stretches: FloatArray) -> float | None:
    """The lockout [min] that runs and rests of these lengths show; None if nothing speaks against the usual one.

    A longer one shows only where stretches pile up against it, since a machine may have no cause to switch sooner.
    """
    shortest = int(np.searchsorted(np.cumsum(stretches), 0.01 * stretches.sum()))
    first, second = (stretches[shortest + each * _SLOTS_A_MINUTE :][:_SLOTS_A_MINUTE].sum() for each in (0, 1))
    minutes = shortest / _SLOTS_A_MINUTE
    # Samples of the mode give only a few lengths, with nothing between them.
    piled = first > 2 * second > 0 and first > 0.05 * stretches.sum() and minutes < _LONGEST_STRETCH / 2
    if piled:
        return float(np.round(minutes))
    brief = stretches[: int(USUAL_LOCKOUT - 0.5) * _SLOTS_A_MINUTE].sum() > 0.1 * stretches.sum()
    return float(np.floor(minutes)) if brief else None
