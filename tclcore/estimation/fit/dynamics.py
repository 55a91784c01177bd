"""From the logs of a group's homes to each home's model, and their mean."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from tclcore.arrays import BoolArray, FloatArray
from tclcore.estimation.fit.balance import AIR, balance_of, from_cycles, rows_of
from tclcore.estimation.fit.home import Home
from tclcore.estimation.fit.pooling import Pooled, pool
from tclcore.estimation.fit.regression import whole_stretches
from tclcore.estimation.fit.thermostat import Habits, habits_of
from tclcore.estimation.fit.two_nodes import TwoNodes, hour_ahead, two_nodes

#: Fewer changes of setpoint than this, in all the homes together, do not show the mass.
LEAST_SETPOINT_CHANGES = 6
# The thermostat's lag [min] is sought up to the first of these, on so many homes and days of each.
_LONGEST_LAG, _HOMES_FOR_LAG, _DAYS_FOR_LAG = 15.0, 8, 14
# These are tried too, and the longest is kept whose error an hour ahead is within this factor of the best.
_SHORTER_LAGS, _AS_GOOD = (8.0, 5.0, 3.0, 2.0, 1.0), 1.1
# Among at least so many homes, one whose capacitance is this far from the median's (as a logarithm) is an outlier.
_HOMES_TO_COMPARE, _OUTLIER = 8, np.log(4)
# A log with fewer unbroken hours is blamed for its gaps.
_LEAST_HOURS = 24


@dataclass(frozen=True)
class ThermalFit:
    """The lists have one entry a home."""

    homes: list[Home]
    """Those whose logs show the machine at work."""
    nodes: list[TwoNodes]
    habits: list[Habits]
    pooled: Pooled
    lag_minutes: float
    usual_outdoor: float
    """While the machines run [°C]."""
    mass_seen: bool
    """Whether setpoints changed often enough to show the mass."""
    sun_known: bool


def _hour_error(homes: list[Home], lag: float, usual_outdoor: float) -> float:
    """The typical error an hour ahead [°C] on the days fitted."""
    each_rows = [rows_of(home, lag) for home in homes]
    seen = [(rows, found) for rows in each_rows if (found := balance_of(rows, homes[0].sign, usual_outdoor))]
    if not seen:
        return np.inf
    pooled = pool([found for _, found in seen], homes[0].sign, slow_masses=True, sun=True)
    errors = []
    for (rows, _), nodes in zip(seen, map(two_nodes, pooled.homes), strict=True):
        missed = hour_ahead(nodes, rows, usual_outdoor, len(rows.rise)).predicted - rows.temperature
        errors.append(np.nansum(missed**2) / max(np.isfinite(missed).sum(), 1))
    return float(np.median(errors) ** 0.5)


def _lag(homes: list[Home], usual_outdoor: float) -> float:
    """The lag [min] under which a sample of the homes is likeliest, unless a shorter one predicts an hour ahead better.

    From row to row, a long lag with little air looks like a short lag with much, and a real machine's slow start
    favours the first. Over an hour they differ.
    """
    sample = [homes[index] for index in np.unique(np.linspace(0, len(homes) - 1, _HOMES_FOR_LAG).astype(int))]
    sample = [home.before(home.row_after(min(1, _DAYS_FOR_LAG / home.days))) for home in sample]

    def misfit(root: float) -> float:
        each_rows = [rows_of(home, root**2) for home in sample]
        found = [(from_cycles(rows, usual_outdoor), np.nanstd(rows.rise)) for rows in each_rows]
        return sum(np.log(fit.misfit if fit else spread + 1e-3) for fit, spread in found)

    likeliest = float(minimize_scalar(misfit, bounds=(0, _LONGEST_LAG**0.5), options={"xatol": 0.05}).x ** 2)
    lags = [likeliest, *(lag for lag in _SHORTER_LAGS if lag < 0.7 * likeliest)]
    if len(lags) == 1:
        return likeliest
    errors = [_hour_error(sample, lag, usual_outdoor) for lag in lags]
    return next(lag for lag, error in zip(lags, errors, strict=True) if error <= _AS_GOOD * min(errors))


def _outliers(airs: FloatArray) -> BoolArray:
    """The homes so far from the rest that they would decide the mean by themselves."""
    away = np.abs(np.log(airs / np.median(airs)))
    return (away > max(_OUTLIER, 8 * np.median(away))) & (len(airs) >= _HOMES_TO_COMPARE)


def dynamics_of(homes: list[Home], lag_minutes: float | None = None) -> tuple[ThermalFit | None, dict[str, str]]:
    """The fit, or None if no log is usable; and why each device was left out. The lag is found unless given."""
    running = np.array([[np.nansum(home.duty * home.outdoor), home.duty[home.usable].sum()] for home in homes]).sum(0)
    usual_outdoor = float(running[0] / max(running[1], 1e-9))
    lag = _lag(homes, usual_outdoor) if lag_minutes is None else lag_minutes
    balances, reasons = {}, {}
    for home in homes:
        if found := balance_of(rows := rows_of(home, lag), home.sign, usual_outdoor):
            balances[home.device] = found
        elif whole_stretches(np.isfinite(rows.rise)).mean() * len(rows.rise) * rows.hours < _LEAST_HOURS:
            reasons[home.device] = "its gaps leave too few unbroken hours"
        else:
            reasons[home.device] = f"running does not clearly {'warm' if home.sign > 0 else 'cool'} its room"
    if not balances:
        return None, reasons
    airs = np.array([found.terms[AIR] for found in balances.values()])
    for device, air, outlier in zip(list(balances), airs, _outliers(airs), strict=True):
        if outlier:
            reasons[device] = (
                f"its machine moves the room {np.median(airs) / air:.2g} times as fast as the median home's"
            )
            del balances[device]
    homes = [home for home in homes if home.device in balances]
    habits = [habits_of(home) for home in homes]
    mass_seen = sum(each.changes for each in habits) >= LEAST_SETPOINT_CHANGES
    sun = any(np.any(home.sun > 0) for home in homes)
    pooled = pool(list(balances.values()), homes[0].sign, slow_masses=mass_seen, sun=sun)
    nodes = [two_nodes(terms) for terms in pooled.homes]
    return ThermalFit(homes, nodes, habits, pooled, lag, usual_outdoor, mass_seen, sun), reasons
