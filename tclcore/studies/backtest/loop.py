"""One backtest: the real planning run, period after period, and a fleet that follows what it archives."""

import logging
import shutil
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tclcore.archive import trims
from tclcore.archive.in_force import Record
from tclcore.archive.index import list_plans
from tclcore.archive.plan import plan_policies
from tclcore.archive.store import locked
from tclcore.control.regulator import Commands, Regulator
from tclcore.fleet.policy import Policy, thermostat_policy
from tclcore.pipeline.run import run_plan
from tclcore.studies.backtest.cases import Case
from tclcore.studies.backtest.checkpoint import Checkpoint
from tclcore.studies.backtest.instruments import Meter, sources
from tclcore.studies.backtest.results import Result, conclude
from tclcore.studies.backtest.world import World

logger = logging.getLogger(__name__)


class _Loop:
    def __init__(self, case: Case, checkpoint: Checkpoint | None):
        self.case, self.world = case, World(case)
        done = (checkpoint.runs if checkpoint else 0) * case.period_steps
        # A plan from after the checkpoint was never followed, and its run would take it for its own past.
        for entry in list_plans(case.folder).entries:
            if entry.start >= self.world.time(done):
                entry.path.unlink()
        self.checkpoint = checkpoint or self.world.beginning()
        self.meter = Meter(self.world, self.checkpoint)
        self.regulator = Regulator(case.settings) if case.conditions.regulator else None
        if self.regulator:
            # Shown the same plans and readings again, it has the very memory that it had.
            shutil.rmtree(case.folder / trims.FOLDER, ignore_errors=True)
            for step in range(done):
                self._regulate(self.regulator, step)

    def _regulate(self, regulator: Regulator, step: int) -> Commands:
        read, power = self.meter.newest(step)
        return regulator.step(self.world.time(step), power, metered_at=self.world.time(read))

    def _plan(self, first: int) -> None:
        world, window = self.world, self.case.window
        told, reach = sources(world, self.checkpoint, self.meter, first), window.steps + window.lookahead_steps
        outcome = run_plan(self.case.settings, world.time(first), end=world.time(reach), sources=told)
        if outcome.failure:
            logger.warning("%s, run of %s: %s", self.case.label, outcome.path.stem, outcome.failure)

    def _follow(self, first: int, stop: int, policies: list[Policy] | None) -> None:
        """`policies` begin at step `first`."""
        world, fleet, groups = self.world, self.checkpoint.planned, self.case.fleet
        if not self.regulator:
            world.follow(fleet, first, stop, policies)
            return
        policies = policies or [thermostat_policy(group, stop - first) for group in groups]
        for step in range(first, stop):
            commands, trimmed = self._regulate(self.regulator, step), []
            for group, policy in zip(groups, policies, strict=True):
                offset, tilt = (np.array([commands[group.name][key]]) for key in ("offset", "tilt"))
                trimmed.append(replace(policy.between(step - first, step - first + 1).tilted(tilt), offset=offset))
            world.follow(fleet, step, step + 1, trimmed)

    def period(self) -> None:
        """Make the next run, and let the devices follow whatever the archive then has in force."""
        case, world, checkpoint = self.case, self.world, self.checkpoint
        first = checkpoint.runs * case.period_steps
        stop = min(first + case.period_steps, case.window.steps)
        self._plan(first)
        record = Record(case.folder, world.time(first), world.time(stop))
        for start, end, entry in record.timeline(world.time(first), world.time(stop)):
            policies = None
            if entry:
                into = world.step(start) - world.step(entry.start)
                policies = [each.between(into, into + stop - first) for each in plan_policies(record.plan(entry))]
            self._follow(world.step(start), world.step(end), policies)
        world.rest(checkpoint.idle, first, stop)
        checkpoint.runs += 1
        checkpoint.save(case.folder)


def run_case(case: Case, progress: Callable[[Case], None] = lambda case: None) -> Result:
    """Run the case, or what is left of it. An interruption at any point changes nothing in the result.

    `progress` is called before the first run and after each.
    """
    progress(case)
    with locked(case.folder, "backtest"):
        checkpoint = Checkpoint.load(case.folder)
        if checkpoint is None or checkpoint.runs < case.runs:
            loop = _Loop(case, checkpoint)
            checkpoint = loop.checkpoint
            while checkpoint.runs < case.runs:
                loop.period()
                progress(case)
        return conclude(case, checkpoint)
