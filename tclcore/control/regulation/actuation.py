"""How one plan's fleet answers a tilt and an offset, and so what to send for a wanted change of power.

A tilt acts at once, but only spends what the band stores. Moving a band by ds switches the share ds/band of the devices
as well, and goes on drawing from the air and the mass for hours. So the offset makes a share of every change.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.archive.plan import plan_problem
from tclcore.arrays import FloatArray
from tclcore.estimation.meter_check import SCALE_KEY
from tclcore.fleet.houses import drawn
from tclcore.fleet.physics import heat_sign, storage_hours
from tclcore.fleet.policy import TILTS
from tclcore.settings.fleet import DeviceGroup
from tclcore.window import Window

_BY_OFFSET = 0.35
# The plan's response to a strong tilt is uncertain, so beyond this share of its range the offset takes over.
_TILT_TRUSTED = 0.3
# Of the share ds/band, since only devices that are heading for the limit that comes towards them switch at once.
_FELT_AT_ONCE = 0.5
# The most power that an offset is asked for in the time that the band stores, as a share of rated.
_MOST_BY_OFFSET = 0.3
# A policy is sharp if, in this share of its steps, a tilt of 1 would settle at less than this share of rated power.
_WEAKEST_STEPS, _LEAST_MIXING = 0.1, 0.055
# The lasting error that even a sharp policy bears, as a share of rated power.
_HELD_IF_SHARP = 0.015
# The regulator's own part of the offset fades over this time [s], unless it is still needed.
_TRIM_SECONDS = 3 * 3600


@dataclass(frozen=True)
class Actuation:
    """Arrays of groups are in the order of `fleet`."""

    window: Window
    fleet: tuple[DeviceGroup, ...]
    reference: FloatArray
    """[MW; step]"""
    offset: FloatArray
    """[°C; step, group]"""
    first_offset: FloatArray
    """What the plan took the devices to start with [°C]."""
    first_power: float
    """And what it took them to be drawing then [MW]."""
    tilt_response: FloatArray
    """[MW; step, tilt of TILTS]; zero for a plan that does not give it."""
    informed_until: float
    """The plan knew what the regulator had sent for the steps before this time [Unix s]."""
    created: float
    """When the plan was made [Unix s]."""
    meter_falls_short: bool
    """Whether the plan found the meter far below what the fleet of its settings would draw."""
    feeder_lost: bool
    """Whether the plan set the meter aside, because it had jumped down and stayed there."""

    @classmethod
    def of(cls, plan: xr.Dataset) -> Self:
        problem = plan_problem(plan)
        window, fleet = problem.window, problem.fleet

        def values(name: str, *shape: int) -> FloatArray:
            return plan[name].to_numpy().astype(float) if name in plan else np.zeros((len(fleet), *shape))

        return cls(
            window,
            fleet,
            reference=plan.reference_power.to_numpy(),
            offset=values("band_offset", window.steps).T,
            first_offset=values("initial_offset"),
            first_power=sum(map(drawn, fleet, problem.states, problem.surroundings)),
            tilt_response=values("tilt_response", window.steps, len(TILTS)).sum(axis=0),
            informed_until=float(plan.attrs.get("regulated_until", -np.inf)),
            created=pd.Timestamp(plan.attrs["created"]).timestamp(),
            meter_falls_short=plan.attrs.get("metered_share", 1) < 1,
            feeder_lost=float(problem.start.memory.get(SCALE_KEY, 1.0)) < 1,
        )

    def step_at(self, time: pd.Timestamp) -> int:
        return (time - self.window.start) // self.window.step

    def by_name(self, values: FloatArray) -> dict[str, float]:
        return {group.name: float(value) for group, value in zip(self.fleet, values, strict=True)}

    @property
    def capacities(self) -> FloatArray:
        """The rated power that takes trims [MW]. Cohorts take none, so theirs is next to nothing."""
        return np.array([group.capacity if group.control == "policy" else 1e-12 for group in self.fleet])

    @property
    def size(self) -> tuple[float, int]:
        """The fleet's rated power [MW], and its number of devices."""
        return sum(group.capacity for group in self.fleet), sum(group.count for group in self.fleet)

    @cached_property
    def most_held(self) -> float:
        """The most of a lasting error that may be corrected under this plan [MW].

        A sharp policy flips few coins, and so hardly mixes its devices. A tilt that is held drives them into step at
        one end of the band, from where they rebound together, unless a band can move.

        A meter that falls short may cover only a part of the fleet, and holding it to the promise would then push the
        whole too far. One that reads high is usually of homes that were never fitted, which need the regulator most.
        """
        if self.meter_falls_short:
            return 0.0
        below, above = self.tilt_response[:, np.searchsorted(TILTS, [-0.5, 0.5])].T
        mixing = np.quantile(above - below, _WEAKEST_STEPS) / (1 - self.kept) / self.capacities.sum()
        if mixing > _LEAST_MIXING or any(group.max_offset for group in self.fleet if group.control == "policy"):
            return np.inf
        return _HELD_IF_SHARP * float(self.capacities.sum())

    @property
    def _crossed(self) -> FloatArray:
        """The share of what each band stores that rated power moves in a step."""
        return np.array([self.window.step_seconds / 3600 / storage_hours(group) for group in self.fleet])

    @property
    def kept(self) -> float:
        """The share of a change in power that is left a step later."""
        return float(np.average(np.exp(-self._crossed), weights=self.capacities))

    def send(
        self, step: int, wanted: float, trim: FloatArray, allowance: FloatArray
    ) -> tuple[FloatArray, float, float]:
        """To add `wanted` [MW] in a step: each group's new `trim` on the plan's offset [°C], and the tilt.

        The third value is the power that these do add, which is less when the fleet has nothing left.
        """
        planned, response, capacities = self.offset[step], self.tilt_response[step], self.capacities
        per_share = np.array([heat_sign(group) * group.band for group in self.fleet])
        most = _MOST_BY_OFFSET * self._crossed
        by_tilt = np.clip((1 - _BY_OFFSET) * wanted, _TILT_TRUSTED * response[0], _TILT_TRUSTED * response[-1])
        by_offset = np.clip((wanted - by_tilt) / capacities.sum(), -most, most)
        moved = trim * np.exp(-self.window.step_seconds / _TRIM_SECONDS) + by_offset * per_share
        moved = np.clip(planned + moved, -allowance, allowance) - planned
        added = _FELT_AT_ONCE * float(capacities @ ((moved - trim) / per_share))
        if not response.any():
            return moved, 0.0, added
        by_tilt = float(np.clip(wanted - added, response[0], response[-1]))
        # The slight slope picks the smallest of the tilts that do the same.
        return moved, float(np.interp(by_tilt, response + 1e-9 * TILTS, TILTS)), added + by_tilt
