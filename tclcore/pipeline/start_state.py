"""Where the fleet is when a plan starts: the archive and the measurements, handed to the estimator."""

from collections.abc import Callable, Sequence

import pandas as pd

from tclcore.archive.index import Entry
from tclcore.estimation.course import Course
from tclcore.estimation.estimate import estimate, with_fading_load
from tclcore.estimation.source import Correction, Source
from tclcore.fleet.estimate import Estimate
from tclcore.fleet.physics import Surroundings, surroundings_in
from tclcore.fleet.problem import Problem
from tclcore.pipeline.measurements import meter, runtime, telemetry
from tclcore.pipeline.measurements.context import RunContext
from tclcore.pipeline.outcome import Notes
from tclcore.pipeline.past import Past
from tclcore.pipeline.sources import Sources
from tclcore.simulation.evaluation import unasked_problem
from tclcore.window import Window

#: What reads each kind of measurement. It returns no source if the site has none, or none that can be used.
MEASUREMENTS: list[Callable[[RunContext], list[Source]]] = [runtime.read, telemetry.read, meter.read]

# Devices are not simulated from further back than this for the sake of a late measurement.
_LONGEST_LOOK_BACK = pd.Timedelta(hours=3)
# With no plan to go on from, no past weather is known, so the load is estimated from only this much measurement.
_FIRST_LOOK_BACK = pd.Timedelta(hours=1)


def _note_origin(
    notes: Notes, origin: Entry | None, courses: Sequence[Course], known: Estimate, corrections: Sequence[Correction]
) -> None:
    """Say in the plan's attributes where each group's state came from."""
    named, lines = [each for each in corrections if each.note], []
    notes.facts["previous_plan"] = ""
    for index, (course, found) in enumerate(zip(courses, known.groups, strict=True)):
        name, own = course.group.name, [each for each in named if each.group == index]
        corrected = "".join(f", corrected by {each.note}" for each in own)
        load = f"; unexplained load {found.load:+.2g} kW a house" if found.load else ""
        lines.append(f"{name}: {course.description}{corrected}{load}")
        if origin and not any(each.replaces_state for each in own):
            if course.carried:
                notes.facts["previous_plan"] = origin.id
            else:
                notes.warn([f"Group {name!r} is new or changed since {origin.id}, so starts in steady state."])
    unmeasured = "previous_plan" if any(course.carried for course in courses) else "steady_state"
    notes.facts |= {"state_source": "telemetry" if named else unmeasured, "state_notes": "\n".join(lines)}


def find_start_state(
    notes: Notes, window: Window, surroundings: Sequence[Surroundings], readers: Sources, unattended: bool = False
) -> Problem:
    """The problem of planning from the window's start with nothing asked. `notes` gain attributes and warnings.

    `surroundings` has each group's, for the window and its look-ahead.
    """
    settings, start = notes.settings, window.start
    past = Past(settings, window, notes.warn)
    run = RunContext(settings, window, readers, past, notes, unattended)
    sources = [source for read in MEASUREMENTS for source in read(run)]

    latest = past.latest_plan(or_same_start=not any(source.snapshot_time for source in sources))
    memory = past.memory(latest)
    needs = [time for source in sources if (time := source.needs_since(memory)) and start - time <= _LONGEST_LOOK_BACK]
    origin = past.origin(latest, min(needs, default=start))
    if origin:
        since = origin.start
    else:
        first_needs = (source.snapshot_time or start - _FIRST_LOOK_BACK for source in sources)
        since = min([start if settings.one_node else start - _FIRST_LOOK_BACK, *first_needs])

    courses = []
    for stated, ahead in zip(settings.fleet, surroundings, strict=True):
        group = stated
        for source in sources:
            group, learnt = source.refit(group, memory)
            memory |= learnt
        around = ahead if group is stated else surroundings_in(group, ahead, start, settings.site.timezone)
        courses.append(past.course(group, around, origin, since))
    known, findings = estimate(courses, memory, sources)

    _note_origin(notes, origin, courses, known, [each for found in findings for each in found.corrections])
    for found in findings:
        notes.facts |= found.facts
        notes.warn(found.warnings)
    if past.trims:
        notes.facts["regulated_until"] = past.trims[-1].time + window.step_seconds
    notes.warn(past.record.damaged)
    loaded = [with_fading_load(course.ahead, each.load) for course, each in zip(courses, known.groups, strict=True)]
    return unasked_problem(window, known, loaded)
