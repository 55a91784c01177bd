"""The air and one mass that stand for a home's several masses, and how well they predict its temperature."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from tclcore.arrays import FloatArray
from tclcore.estimation.filter import LOAD_HOURS
from tclcore.estimation.fit.balance import AIR, LEAK, MASS_HOURS, MASSES, SLOPE, STAGES, Rows
from tclcore.estimation.fit.home import lagged, mean_decay

# The times [h] at which stored heat is matched. Plans move the band for a quarter of an hour to four hours.
_SPANS = np.array([0.1, 0.25, 0.5, 1.0, 2.0, 3.0, 4.0])
# The mass's time constants that are tried.
_CANDIDATE_HOURS = 4.0 * 2 ** (np.arange(-24, 21) / 8)
_LEAST_LEAK, _LEAST_AIR = 1e-3, 5e-3


@dataclass(frozen=True)
class TwoNodes:
    """In units of the machine's output at the usual outdoor temperature."""

    air: float
    """[h/°C]"""
    leak: float
    """[1/°C]"""
    coupling: float
    """[1/°C]"""
    mass_hours: float
    slope: float
    """[1/°C]"""
    stages: FloatArray
    """What the second stage and backup heat add."""


@dataclass(frozen=True)
class HourAhead:
    """One entry a row, NaN where there is a gap in the hour before."""

    predicted: FloatArray
    """The temperature at the row's start, as predicted an hour before from the run time [°C]."""
    unchanged: FloatArray
    """The temperature an hour before [°C]."""


def _stored(mass_hours: FloatArray) -> FloatArray:
    """The heat that a unit of coupling takes up in each span after the air is held 1 °C warmer; [span, mass]."""
    return np.diff(-mass_hours * np.expm1(-_SPANS[:, None] / mass_hours), axis=0, prepend=0)


def two_nodes(terms: FloatArray) -> TwoNodes:
    """The pair that takes up heat most nearly as `terms` do after a step of the air's temperature."""
    leak, at_once = max(terms[LEAK], _LEAST_LEAK), 1.0 * (_SPANS[0] == _SPANS)
    wanted = max(terms[AIR], _LEAST_AIR) * at_once + _stored(MASS_HOURS) @ terms[MASSES]
    weight = 1 / np.maximum.accumulate(np.abs(np.cumsum(wanted)) + leak * _SPANS)
    fits = [
        nnls(np.column_stack([at_once, mass]) * weight[:, None], wanted * weight)
        for mass in _stored(_CANDIDATE_HOURS).T
    ]
    best = int(np.argmin([miss for _, miss in fits]))
    air, coupling = fits[best][0]
    air = max(air, _LEAST_AIR)
    return TwoNodes(air, leak, coupling, _CANDIDATE_HOURS[best], terms[SLOPE], terms[STAGES])


def _known_heat(nodes: TwoNodes, rows: Rows, usual_outdoor: float) -> tuple[FloatArray, float]:
    """The heat from the machine and from outdoors were the air at 0 °C, and the coupling as a mean over a row."""
    machine = rows.machine_heat(nodes.stages, nodes.slope, usual_outdoor)
    return machine + nodes.leak * rows.outdoor, nodes.coupling * mean_decay(nodes.mass_hours / rows.hours)


def _needed_gain(nodes: TwoNodes, rows: Rows, usual_outdoor: float) -> FloatArray:
    """The heat that closes each row's balance."""
    heat, coupling = _known_heat(nodes, rows, usual_outdoor)
    mean = rows.mean_temperature(nodes.air)
    return nodes.air * rows.rise - heat + nodes.leak * mean - coupling * (rows.mass(nodes.mass_hours, nodes.air) - mean)


def _gains(nodes: TwoNodes, rows: Rows, usual_outdoor: float, seen: int) -> tuple[FloatArray, FloatArray]:
    """The gain that the sun and the time of day explain, judging by the first `seen` rows, and what is left."""
    needed = _needed_gain(nodes, rows, usual_outdoor)
    known = np.flatnonzero(np.isfinite(needed[:seen]))
    gains = rows.gains[known]
    # The sun is much like the time of day, and a few days must not set the two against each other.
    explained = rows.gains @ np.linalg.solve(gains.T @ gains + np.eye(gains.shape[1]), gains.T @ needed[known])
    return explained, needed - explained


def hour_ahead(nodes: TwoNodes, rows: Rows, usual_outdoor: float, seen: int) -> HourAhead:
    """Run the model for an hour from every row, with gains fitted to the first `seen` rows.

    As in a plan, the load that was unexplained in the hours before is taken to last.
    """
    gain, left = _gains(nodes, rows, usual_outdoor, seen)
    unexplained = lagged(np.nan_to_num(left), LOAD_HOURS / rows.hours)
    steps = round(1 / rows.hours)
    count = len(rows.rise) - steps
    heat, coupling = _known_heat(nodes, rows, usual_outdoor)
    heat, conductance = np.where(np.isfinite(rows.rise), heat + gain, np.nan), nodes.leak + coupling
    air, mass = rows.temperature[:count], rows.mass(nodes.mass_hours, nodes.air)[:count]
    for step in range(steps):
        start = air + rows.bulge[step : step + count] / nodes.air
        net = heat[step : step + count] + unexplained[:count] + coupling * mass - conductance * start
        rise = net * rows.hours / (nodes.air + conductance * rows.hours / 2)
        air, mass = air + rise, mass - np.expm1(-rows.hours / nodes.mass_hours) * (start + rise / 2 - mass)
    unknown = np.full(steps, np.nan)
    return HourAhead(np.r_[unknown, air], np.r_[unknown, np.where(np.isnan(air), np.nan, rows.temperature[:count])])


def noise_of(nodes: TwoNodes, rows: Rows, usual_outdoor: float) -> float:
    """The random drift [°C/√h], from how the model's miss grows. A sensor's rounding adds alike to every span."""
    _, missed = _gains(nodes, rows, usual_outdoor, len(rows.rise))
    steps = max(2, round(0.5 / rows.hours))
    short, long = (np.nanvar(np.convolve(missed * rows.hours / nodes.air, np.ones(each))) for each in (1, steps))
    return float(np.sqrt(np.maximum(long - short, 0) / ((steps - 1) * rows.hours)))
