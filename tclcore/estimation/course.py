"""Running a group's simulated devices through what the real ones were sent."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.fleet.estimate import GroupEstimate
from tclcore.fleet.period import Period, between
from tclcore.fleet.physics import Surroundings, draw_share, peak_share
from tclcore.fleet.policy import Policy, thermostat_policy
from tclcore.fleet.state import GroupState
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import seed_from, simulate
from tclcore.simulation.result import Simulation


def run_through(group: DeviceGroup, state: GroupState, periods: Sequence[Period]) -> list[Simulation]:
    """One simulation for each period, each from the end of the one before."""
    runs = []
    for period in periods:
        seed = seed_from(period.start)
        runs.append(simulate(group, state, period.surroundings, period.policy, seed=seed, by_cohort=True))
        state = runs[-1].final_state
    return runs


def cohort_commands(group: DeviceGroup, policy: Policy) -> FloatArray:
    """Indexed [step, cohort]; zeros if the policy has no schedule."""
    return np.zeros((len(policy), group.cohorts)) if policy.schedule is None else policy.schedule.commands


@dataclass(frozen=True)
class Course:
    """One group from `since` to `until`, as simulated from what was known at `since`. Nothing is run until needed."""

    first: GroupEstimate
    since: pd.Timestamp
    until: pd.Timestamp
    periods: Sequence[Period]
    """What it was sent in between, in the weather and under the unexplained load that were expected."""
    ahead: Surroundings
    """From `until` on."""
    carried: bool
    """Whether `first` is an earlier plan's. If not, it is a steady state."""
    description: str
    """Where it begins and what it follows, for the plan's notes."""

    @property
    def group(self) -> DeviceGroup:
        return self.first.group

    @property
    def full_power(self) -> float:
        """With every device on, in the present weather [MW]."""
        return self.group.capacity * float(draw_share(self.group, self.ahead)[0])

    @property
    def peak_power(self) -> float:
        """The same with second stages and backup heat on as well [MW]."""
        return self.group.capacity * float(peak_share(self.group, self.ahead)[0])

    @cached_property
    def runs(self) -> list[Simulation]:
        """What the devices did in each period."""
        return run_through(self.group, self.first.devices, self.periods)

    @cached_property
    def twin_runs(self) -> list[Simulation]:
        """What they would have done with no plan. One-node devices forget a plan within a cycle, so need no twins."""
        if self.group.one_node:
            return self.runs
        idle = [replace(each, policy=thermostat_policy(self.group, len(each.surroundings))) for each in self.periods]
        return run_through(self.group, self.first.twins, idle)

    def means(self, values: Sequence[FloatArray], starts: FloatArray, ends: FloatArray) -> FloatArray:
        """The means [interval, column] of each period's `values` [step, column] from `starts` to `ends` [Unix s].

        Values count as 0 outside the course. If it has no periods, the result has one column.
        """
        if not self.periods:
            return np.zeros((len(starts), 1))
        edges = np.concatenate([[self.since.timestamp()], *(each.edges[1:] for each in self.periods)])
        totals = np.pad(np.cumsum(np.concatenate(values) * np.diff(edges)[:, None], axis=0), ((1, 0), (0, 0)))
        sums = [np.interp(ends, edges, each) - np.interp(starts, edges, each) for each in totals.T]
        return np.column_stack(sums) / (ends - starts)[:, None]

    def mean_power(self, edges: FloatArray) -> FloatArray:
        """What the devices drew [MW] between each two of `edges` [Unix s]."""
        return self.means([run.power[:, None] for run in self.runs], edges[:-1], edges[1:])[:, 0]

    @cached_property
    def last_devices(self) -> GroupEstimate:
        """The group at `until`, for whoever needs no twins: those are still the first ones."""
        if not self.periods:
            return self.first
        offset, shift = self.periods[-1].policy.offset[-1], self.periods[-1].surroundings.setpoint_shift[-1]
        return replace(self.first, devices=self.runs[-1].final_state, offset=float(offset), setpoint_shift=float(shift))

    @property
    def last(self) -> GroupEstimate:
        """The group at `until`."""
        return replace(self.last_devices, twins=self.twin_runs[-1].final_state) if self.periods else self.first

    def part(self, first: GroupEstimate, since: pd.Timestamp, until: pd.Timestamp) -> "Course":
        """The course from `first` at `since` on to `until`."""
        if first is self.first and (since, until) == (self.since, self.until):
            return self
        return replace(self, first=first, since=since, until=until, periods=between(self.periods, since, until))

    def with_load(self, load: Callable[[FloatArray], FloatArray]) -> "Course":
        """The same with more unexplained load [kW], given as a function of the Unix time."""
        periods = []
        for each in self.periods:
            unexplained = each.surroundings.unexplained + load(each.edges[:-1])
            periods.append(replace(each, surroundings=replace(each.surroundings, unexplained=unexplained)))
        return replace(self, periods=periods)
