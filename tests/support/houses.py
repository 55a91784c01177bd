"""A problem for houses, with no archive behind it."""

from dataclasses import replace

import numpy as np

from tclcore.fleet.physics import group_surroundings
from tclcore.window import Window
from tests.support.fleets import START, problem_of, ramp


def house_problem(settings, outdoor, deviation=np.nan, price=None, sun=(0, 0)):
    """`deviation` is a share of rated power by step, and NaN where nothing is asked."""
    fleet, window = settings.fleet, Window(START, settings.plan.step_seconds, settings.plan.steps)
    weather = ramp(window.steps, *outdoor), window.times(), window.step_seconds, "UTC", ramp(window.steps, *sun)
    around = tuple(group_surroundings(group, *weather) for group in fleet)
    problem = problem_of(window, fleet, around)
    return replace(problem, request=problem.baseline + settings.capacity * deviation, price=price)
