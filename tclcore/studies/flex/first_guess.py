"""A first guess at what a fleet holds, from the heat that its mean house can store."""

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.fleet.physics import Surroundings, compressor_share, mass_conductance, storage_hours
from tclcore.fleet.problem import Problem
from tclcore.planning.mean_house import conductance, mass_course, mass_decay, power_per_heat
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import traits_of
from tclcore.simulation.ensemble import Event


def _reach(group: DeviceGroup) -> float:
    """About how far a group's mean can be moved [°C]. Each device swings back from its limit for a whole lockout."""
    swing = group.band * group.lockout_minutes / 60 / storage_hours(group)
    return max(0.5 * group.band - 0.28 * swing, 0.1 * group.band) + 0.9 * group.max_offset


def _steady_heat(group: DeviceGroup, around: Surroundings, first: int, steps: int) -> float:
    """The heat [kW] that takes the air to one end of its reach in `steps`, after `first` at the other end."""
    reach = _reach(group)
    hours = around.step_hours
    coupling = mass_conductance(group)
    before = np.full(first + 1, -reach * bool(first))
    air_kept = np.exp(-hours * conductance(group) / group.capacitance)
    mass_kept = mass_decay(group, hours)
    # Two courses: from the prepared state with no heat, and from rest with 1 kW.
    air = np.array([before[-1], 0])
    mass = np.array([mass_course(group, before, hours)[-1], 0])
    for _ in range(steps):
        balance = (np.array([0, 1]) + coupling * mass) / conductance(group)
        air, mass = balance + air_kept * (air - balance), air + mass_kept * (mass - air)
    return float((reach - air[0]) / air[1])


def _headroom(problem: Problem, sign: int) -> list[FloatArray]:
    """Each group's way from its baseline up to full power (`sign` 1) or down to none (−1) [MW]."""
    parts = zip(problem.fleet, problem.surroundings, problem.baselines, strict=True)
    return [
        np.maximum(group.capacity * compressor_share(group, around) - usual, 0) if sign > 0 else usual
        for group, around, usual in parts
    ]


def fleet_headroom(problem: Problem, event: Event) -> FloatArray:
    """The most [MW] that the fleet could deliver in each step of `event`, if heat were no limit."""
    return np.sum(_headroom(problem, event.sign), axis=0)[event.steps]


def first_guess(problem: Problem, event: Event) -> float:
    """The flat power [MW] that is held through `event`, with the steps before it to prepare."""
    steps, sign = event
    total = 0.0
    for group, around, most in zip(problem.fleet, problem.surroundings, _headroom(problem, sign), strict=True):
        if share := traits_of(group).shed_share:
            total += share * most[steps].min() * (sign < 0)
            continue
        heat = _steady_heat(group, around, steps.start, steps.stop - steps.start)
        total += min(most[steps].min(), heat * np.abs(power_per_heat(group, around))[steps].mean())
    return float(total)
