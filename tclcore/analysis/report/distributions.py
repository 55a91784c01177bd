"""Each group's temperatures, policy and switching over a span, gathered one plan at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.archive.plan import plan_window
from tclcore.arrays import FloatArray

#: Columns of a heat map. A longer span is averaged over equal stretches.
MOST_COLUMNS = 1440
_POLICY_ROWS = 72


@dataclass
class GroupDistributions:
    """Sums over the steps of each column. A group whose band or lockout changed counts as another."""

    name: str
    band: tuple[float, float]
    lockout_minutes: float
    slot_edges: FloatArray
    steps: FloatArray
    temperature: FloatArray
    """Shares of the devices [column, slot]."""
    policy: FloatArray
    """Chances [column, mode, row], in equal rows across the band."""
    gaps: FloatArray
    """Switches [under the plan or on thermostats, minutes since the last]."""
    flexibility: list[str] = field(default_factory=list)
    houses: bool = False
    """Whether temperatures are places in each device's own band."""

    def mean(self, sums: FloatArray) -> FloatArray:
        """`sums` by step; NaN in columns that no plan covers."""
        return sums / np.where(self.steps, self.steps, np.nan).reshape(-1, *[1] * (sums.ndim - 1))


class Distributions:
    def __init__(self, times: pd.DatetimeIndex):
        """`times` are the UTC starts of the span's steps."""
        self.times = times
        self.steps_a_column = -(-len(times) // MOST_COLUMNS)
        self.groups: dict[tuple[object, ...], GroupDistributions] = {}

    def add(self, plan: xr.Dataset, start: pd.Timestamp, end: pd.Timestamp) -> None:
        """Take in the part of `plan` from `start` up to `end`."""
        window = plan_window(plan)
        cells = np.arange(self.times.searchsorted(start), self.times.searchsorted(end))
        steps = ((self.times[cells] - window.start) // window.step).to_numpy()
        columns = cells // self.steps_a_column
        for index in range(plan.sizes["group"]):
            group = plan.isel(group=index)
            into, chances = self._place_of(group), group.switch_probability.to_numpy()[:, :, 1:-1]
            np.add.at(into.steps, columns, 1)
            np.add.at(into.temperature, columns, group.temperature_share.to_numpy()[steps])
            np.add.at(into.policy, columns, _in_rows(chances[steps]))
            # A plan counts its switches over its whole horizon, of which only this part was used.
            used = (end - start) / (window.end - window.start)
            into.gaps += used * np.array([group.gap_count, group.thermostat_gap_count])
            into.houses |= "twin_temperature" in plan
            into.flexibility.append(str(group.flexibility.item()))

    def _place_of(self, group: xr.Dataset) -> GroupDistributions:
        name, band = str(group.group.item()), (float(group.min_temperature), float(group.max_temperature))
        key = (name, band, float(group.lockout_minutes))
        if key not in self.groups:
            columns = -(-len(self.times) // self.steps_a_column)
            shapes: Sequence[tuple[int, ...]] = (
                (columns,),
                (columns, group.sizes["slot"]),
                (columns, 2, _POLICY_ROWS),
                (2, group.sizes["gap"]),
            )
            steps, temperature, policy, gaps = map(np.zeros, shapes)
            self.groups[key] = GroupDistributions(*key, group.slot_edges.to_numpy(), steps, temperature, policy, gaps)
        return self.groups[key]


def _in_rows(chances: FloatArray) -> FloatArray:
    """The mean chance in each row, however many bins the plan has."""
    bins = chances.shape[2]
    rows, edges = np.arange(_POLICY_ROWS + 1)[None, :], np.arange(bins + 1)[:, None] * _POLICY_ROWS / bins
    overlap = np.minimum(rows[:, 1:], edges[1:]) - np.maximum(rows[:, :-1], edges[:-1])
    return chances @ overlap.clip(0)
