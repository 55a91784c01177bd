"""From the last estimate of a fleet to the next. Nothing here reads a file or the clock.

The simulated devices are run under what was really sent. Each source compares its measurements with that course, and
the filter explains the differences. The devices and their twins are then run again with the load that was found, so
that they arrive already drawing it.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.estimation.course import Course
from tclcore.estimation.filter import LOAD, LOAD_HOURS, MASS, LoadFilter, Observation, load_known, load_left
from tclcore.estimation.source import Correction, Findings, Source
from tclcore.fleet.estimate import Estimate, GroupEstimate, Memory
from tclcore.fleet.physics import Surroundings, mass_conductance


def _fading(load: float, since: pd.Timestamp, times: FloatArray) -> FloatArray:
    """What is left at `times` [Unix s] of a load [kW] that was estimated at `since`."""
    return load * load_left((times - since.timestamp()) / 3600)


def with_fading_load(ahead: Surroundings, load: float) -> Surroundings:
    """`ahead` with an unexplained load that starts at `load` [kW]."""
    return replace(ahead, unexplained=load * load_left(np.arange(len(ahead), dtype=np.float64) * ahead.step_hours))


def _filtered(courses: Sequence[Course], observations: Sequence[Observation]) -> LoadFilter:
    """The filter at the courses' end. An observation from before their start counts as made then."""
    estimator = LoadFilter([course.first for course in courses], np.array([course.full_power for course in courses]))
    since, until = courses[0].since.timestamp(), courses[0].until.timestamp()
    due: dict[float, list[Observation]] = {since: [], until: []}
    for observation in observations:
        due.setdefault(min(max(observation.time, since), until), []).append(observation)
    times = np.array(sorted(due))
    duties = np.array([course.mean_power(times) / course.peak_power for course in courses])
    for index, time in enumerate(times):
        if index:
            estimator.advance((time - times[index - 1]) / 3600, duties[:, index - 1])
        for observation in due[time]:
            estimator.observe(observation)
    return estimator


def _load_before(course: Course, uncertainty: FloatArray) -> float:
    """The load that the earlier plan already allowed for, less what of it a new forecast now explains [kW]."""
    if not course.periods:
        return course.first.load
    group, old, new = course.group, course.periods[-1].surroundings, course.ahead
    sun_to_air = group.solar_aperture / 1000 * (1 - group.mass_gain_share * bool(group.mass_capacitance))
    revised = (new.ambient[0] - old.ambient[-1]) / group.resistance + (new.sun[0] - old.sun[-1]) * sun_to_air
    return float(old.unexplained[-1] - load_known(group, uncertainty) * revised)


def _corrected(course: Course, estimator: LoadFilter, index: int, corrections: Sequence[Correction]) -> GroupEstimate:
    """Simulate the course again with the load that the filter found, making each correction at its time."""
    error, uncertainty = estimator.error(index), estimator.uncertainty(index)
    load = error[LOAD] + _load_before(course, uncertainty)
    if extra_load := error[LOAD] + mass_conductance(course.group) * error[MASS]:
        until = course.until.timestamp()
        course = course.with_load(lambda times: extra_load * np.exp((times - until) / 3600 / LOAD_HOURS))
    known, time = course.first, course.since
    for correction in sorted(corrections, key=attrgetter("time")):
        known = correction.apply(course.part(known, time, correction.time).last, estimator)
        time = correction.time
    known = course.part(known, time, course.until).last
    devices, twins = known.devices.warmer(0, error[MASS]), known.twins.warmer(0, error[MASS])
    shift = float(course.ahead.setpoint_shift[0])
    return replace(known, devices=devices, twins=twins, load=float(load), uncertainty=uncertainty, setpoint_shift=shift)


def estimate(courses: Sequence[Course], memory: Memory, sources: Sequence[Source]) -> tuple[Estimate, list[Findings]]:
    """The fleet at the end of `courses`, and what each source found.

    `courses` has each group's previous estimate and the commands that it was sent since. `memory` is the last run's.
    """
    courses = [course.with_load(partial(_fading, course.first.load, course.since)) for course in courses]
    findings = [source.observe(courses, memory) for source in sources]
    estimator = _filtered(courses, [each for found in findings for each in found.observations])
    corrections = [each for found in findings for each in found.corrections]
    groups = tuple(
        _corrected(course, estimator, index, [each for each in corrections if each.group == index])
        for index, course in enumerate(courses)
    )
    for source, found in zip(sources, findings, strict=True):
        memory = {**memory, **source.marked_as_read(), **found.memory}
    arrays = {name: np.asarray(value, float) for name, value in memory.items()}
    return Estimate(courses[0].until, groups, arrays), findings
