"""One backtest: the real planning run, period after period, and a fleet that follows what it archives."""

import logging
import shutil
from collections.abc import Callable

import numpy as np

from tclcore.archive import trims
from tclcore.archive.extracts import Extract
from tclcore.archive.files import write_extract
from tclcore.archive.in_force import Record
from tclcore.archive.index import list_plans
from tclcore.archive.sent import commands_sent, trimmed
from tclcore.archive.store import locked
from tclcore.control.regulation.regulator import Commands, Regulator
from tclcore.fleet.policy import Policy
from tclcore.pipeline.run import run_plan
from tclcore.studies.backtest.cases import Case
from tclcore.studies.backtest.checkpoint import Checkpoint
from tclcore.studies.backtest.instruments import Meter, record_run_times, sources
from tclcore.studies.backtest.results import Result, conclude
from tclcore.studies.backtest.world import World

logger = logging.getLogger(__name__)

# Cohorts are planned every period from so many hours before they may first be steered, for a fresh estimate.
_WARM_HOURS = 0.5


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

    def _follow(self, first: int, policies: list[Policy]) -> None:
        """Run the devices through each group's policy, which begins at step `first`."""
        world, fleet = self.world, self.checkpoint.planned
        if not self.regulator:
            for index, policy in enumerate(policies):
                world.follow(fleet, index, first, policy)
            return
        for into in range(len(policies[0])):
            time = world.time(first + into).timestamp()
            trim = trims.Trim(time, self._regulate(self.regulator, first + into), 0.0, None, None, 0.0)
            for index, (group, policy) in enumerate(zip(self.case.fleet, policies, strict=True)):
                sent = trimmed(policy.between(into, into + 1), group.name, [trim], time, world.window.step_seconds)
                world.follow(fleet, index, first + into, sent)

    def _periods_to_stand(self, first: int) -> int:
        """For how many periods the plan from step `first` is followed.

        Far from any request, cohorts get no command however often they are planned, so that plan is left to run out.
        """
        case, plan = self.case, self.case.settings.plan
        if not case.settings.only_cohorts or case.inputs.price or plan.max_power:
            return 1
        per_hour = 3600 / plan.step_seconds
        after = per_hour * max(group.recovery_hours for group in case.settings.fleet)
        before = per_hour * (max(group.prepare_hours for group in case.settings.fleet) + _WARM_HOURS)
        asked = np.flatnonzero(~np.isnan(case.inputs.request.power))
        until = asked[asked >= first - after].min(initial=case.window.steps + plan.steps + int(before)) - before
        return max(1, min(int(min(until - first, plan.steps) // case.period_steps), case.runs - self.checkpoint.runs))

    def period(self) -> None:
        """Make the next run, and let the devices follow whatever the archive then has in force."""
        case, world, checkpoint = self.case, self.world, self.checkpoint
        first = checkpoint.runs * case.period_steps
        periods = self._periods_to_stand(first)
        stop = min(first + periods * case.period_steps, case.window.steps)
        self._plan(first)
        span = world.time(first), world.time(stop)
        record, offsets = Record(case.folder, *span), checkpoint.planned.offset[:, max(first - 1, 0)]
        histories = [
            commands_sent(record, (), group, *span, world.window.step_seconds, offset)
            for group, offset in zip(case.settings.fleet, offsets, strict=True)
        ]
        for sent in zip(*histories, strict=True):
            self._follow(world.step(sent[0].start), [each.policy for each in sent])
            if periods > 1 and (entry := sent[0].entry):
                # Its extract covers one period, so scoring would open the plan again for each of its series.
                write_extract(Extract.of(record.plan(entry)), entry.path)
        world.rest(checkpoint.idle, first, stop)
        if case.has_cohorts:
            record_run_times(world, checkpoint.planned, first, stop)
        checkpoint.runs += periods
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
