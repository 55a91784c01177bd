"""Each group's temperatures, policy and switching over a span, gathered one plan at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd

from tclcore.archive.extracts import Extract
from tclcore.arrays import FloatArray, IntArray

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
    def __init__(self, seconds: IntArray):
        """`seconds` are the Unix times at which the span's steps start."""
        self.seconds = seconds
        self.steps_a_column = -(-len(seconds) // MOST_COLUMNS)
        self.groups: dict[tuple[object, ...], GroupDistributions] = {}

    def add(self, plan: Extract, start: pd.Timestamp, end: pd.Timestamp) -> None:
        """Take in the part of `plan` from `start` up to `end`."""
        values = plan.values
        cells, steps = plan.locate(self.seconds, start, end)
        columns, firsts, counts = np.unique(
            np.arange(cells.start, cells.stop) // self.steps_a_column, return_index=True, return_counts=True
        )
        # A plan counts its switches over its whole horizon, of which only this part was used.
        used = (end - start) / (pd.Timestamp(plan.attrs["end"]) - pd.Timestamp(plan.attrs["start"]))
        for index in range(len(values["group"])):
            into = self._place_of(plan, index)
            into.steps[columns] += counts
            into.temperature[columns] += np.add.reduceat(values["temperature_share"][index, steps], firsts, dtype=float)
            if "switch_probability" in plan:
                chances = np.add.reduceat(values["switch_probability"][index, steps, :, 1:-1], firsts, dtype=float)
                into.policy[columns] += chances @ _rows_of_bins(chances.shape[2])
            into.gaps += used * np.array([values["gap_count"][index], values["thermostat_gap_count"][index]])
            into.houses |= "setpoint_shift" in plan
            into.flexibility.append(str(values["flexibility"][index]))

    def _place_of(self, plan: Extract, index: int) -> GroupDistributions:
        name, low, high, lockout = (
            plan.values[key].tolist()[index]
            for key in ("group", "min_temperature", "max_temperature", "lockout_minutes")
        )
        key = (name, (low, high), lockout)
        if key not in self.groups:
            columns = -(-len(self.seconds) // self.steps_a_column)
            edges = plan.values["slot_edges"][index]
            shapes: Sequence[tuple[int, ...]] = (
                (columns,),
                (columns, len(edges) - 1),
                (columns, 2, _POLICY_ROWS),
                (2, plan.values["gap_count"].shape[1]),
            )
            steps, temperature, policy, gaps = map(np.zeros, shapes)
            self.groups[key] = GroupDistributions(*key, edges, steps, temperature, policy, gaps)
        return self.groups[key]


@cache
def _rows_of_bins(bins: int) -> FloatArray:
    """The share of each row that each of a plan's bins covers [bin, row]."""
    rows, edges = np.arange(_POLICY_ROWS + 1)[None, :], np.arange(bins + 1)[:, None] * _POLICY_ROWS / bins
    return (np.minimum(rows[:, 1:], edges[1:]) - np.maximum(rows[:, :-1], edges[:-1])).clip(0)
