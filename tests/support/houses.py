"""A problem for houses, with no archive behind it."""

import numpy as np

from tclcore.fleet.physics import group_surroundings
from tclcore.fleet.problem import Problem
from tclcore.pipeline.tracking import twin_of
from tclcore.simulation.prediction import steady_houses
from tclcore.window import Window
from tests.support.fleets import START, ramp


def house_problem(settings, outdoor, deviation=np.nan, price=None, sun=(0, 0)):
    """`deviation` is a share of rated power by step, and NaN where nothing is asked."""
    fleet, window = settings.fleet, Window(START, settings.plan.step_seconds, settings.plan.steps)
    weather = ramp(window.steps, *outdoor), window.times(), window.step_seconds, "UTC", ramp(window.steps, *sun)
    around = tuple(group_surroundings(group, *weather) for group in fleet)
    states = tuple(map(steady_houses, fleet, around))
    twins = tuple(map(twin_of, fleet, states, around))
    request = sum(twin.power for twin in twins) + settings.capacity * deviation
    return Problem(window, fleet, around, states, request, price, twins)
