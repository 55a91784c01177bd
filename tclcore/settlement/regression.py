"""The baseline from a regression of the load on the weather and the clock, over the days with no event."""

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.settlement.calendar import Calendar, Event, at
from tclcore.settlement.estimate import (
    LEAST_KNOWN,
    Estimate,
    NotSettledError,
    accuracy_of,
    fair_trials,
    require_known,
)

LEAST_DAYS = 7
_LEAST_DAYS_OF_A_TYPE = 2
# The time constants [h] with which a house's air and its mass follow the weather.
_LAGS = (3, 24)
# The load may drift with the season, along straight lines this many days long.
_DRIFT_DAYS = 14
# Each term is held toward zero as if by this many hours of data. It steadies those that the days hardly tell apart.
_RIDGE_HOURS = 0.3


def _tents(position: FloatArray, knots: FloatArray, period: float | None = None) -> FloatArray:
    """A column for each knot, which is 1 there and falls to 0 at its neighbours."""
    return np.column_stack([np.interp(position, knots, row, period=period) for row in np.eye(len(knots))])


def _lagged(values: FloatArray, hours: float, calendar: Calendar) -> FloatArray:
    return pd.Series(values).ewm(alpha=-np.expm1(-calendar.step_hours / hours)).mean().to_numpy()


def _terms(weather: pd.DataFrame, calendar: Calendar, rows: np.ndarray) -> FloatArray:
    """The regression's terms in the intervals `rows`. NaN where the weather is missing."""
    hour = calendar.hour[rows]
    day = calendar.day[rows] + hour / 24
    # The days tell the hours apart well, so these terms are made large enough to escape the ridge.
    profile = 10 * _tents(hour, np.arange(24.0), period=24)
    drift = _tents(day, np.linspace(day[0], day[-1], round((day[-1] - day[0]) / _DRIFT_DAYS) + 1))
    columns = [profile, profile * ~calendar.workday[rows, None], drift]
    for name, series in weather.items():
        now, soon, slow = (
            (values[rows] - series.iloc[rows].mean()) / max(series.iloc[rows].std(), 0.1)
            for values in (series.to_numpy(), *(_lagged(series.to_numpy(), lag, calendar) for lag in _LAGS))
        )
        columns += [now, soon, slow]
        if name == "temperature":
            # Machines start to run, and run out of capacity, at temperatures that are not known.
            columns += [np.maximum(soon - knot, 0) for knot in (-1.4, -0.7, 0, 0.7, 1.4)]
            # Customers' schedules make the same weather cost more at some hours than at others.
            columns += [slow * wave(2 * np.pi * hour / period) for wave in (np.sin, np.cos) for period in (24, 12)]
    return np.column_stack(columns)


def by_regression(power: FloatArray, weather: pd.DataFrame, event: Event, calendar: Calendar, days: int) -> Estimate:
    """Fit `power` [MW] over `days` on each side of the event. `weather` has the temperature, and perhaps the sun.

    The fit is repeated without each day and its neighbours. That gives its errors on days that it has not seen, and
    how much the baseline hangs on a few days, as it does where the event's weather is beyond that of the others.
    """
    require_known(weather.temperature.to_numpy()[event.steps], event, calendar, "the observed weather")
    first = event.steps[0]
    measured = np.isfinite(power) & weather.notna().all(axis=1).to_numpy()
    usable = calendar.quiet & measured & (np.abs(calendar.day - calendar.day[first]) <= days)
    fitted_days, lengths = np.unique(calendar.day[usable], return_counts=True)
    shifts = fitted_days - calendar.day[first]
    alike = calendar.like(first, shifts)
    whole = lengths * calendar.step_hours >= 24 * LEAST_KNOWN
    if whole.sum() < LEAST_DAYS or (whole & alike).sum() < _LEAST_DAYS_OF_A_TYPE:
        kind = "workdays" if calendar.workday[first] else "weekend days or holidays"
        raise NotSettledError(
            f"it needs the load and the weather of {LEAST_DAYS} days with no event, {_LEAST_DAYS_OF_A_TYPE} of them "
            f"{kind}, and has {whole.sum()} and {(whole & alike).sum()}"
        )
    rows = np.union1d(np.flatnonzero(usable), event.window)
    known = _terms(weather, calendar, rows)
    terms = np.full((len(power), known.shape[1]), np.nan)
    terms[rows] = known
    level = power[usable].mean()
    by_day = [np.flatnonzero(usable & (calendar.day == day)) for day in fitted_days]
    squares = np.array([terms[steps].T @ terms[steps] for steps in by_day])
    products = np.array([terms[steps].T @ (power[steps] - level) for steps in by_day])
    square = squares.sum(axis=0) + _RIDGE_HOURS / calendar.step_hours * np.eye(terms.shape[1])
    product = products.sum(axis=0)
    baseline = level + terms[event.window] @ np.linalg.solve(square, product)
    # Errors last for some days, so a trial is kept further from the days of its fit than the event is.
    reach = min(np.abs(shifts).min(), len(shifts) // 6)
    left_out = 1.0 * (np.abs(shifts - shifts[:, None]) <= reach)
    refitted = np.linalg.solve(square - np.tensordot(left_out, squares, 1), (product - left_out @ products)[..., None])

    trials = calendar.shifted(event.steps, shifts)
    loads = at(np.where(usable, power, np.nan), trials)
    errors = loads - level - (terms[trials] @ refitted)[..., 0]
    fair = fair_trials(errors, alike, event, calendar)
    jackknife = (1 / left_out.mean() - 1) * np.var(np.nanmean(terms[event.steps], axis=0) @ refitted)
    return Estimate(power[event.window], baseline, accuracy_of(errors[fair], loads[fair], calendar, variance=jackknife))
