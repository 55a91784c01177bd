"""The arithmetic of delivery, rebound, cost and comfort.

Every series has one value a step, and is NaN where unknown. Powers are in MW, and `idle` is the power with no plan.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tclcore.arrays import FloatArray

REBOUND_SECONDS = 900
#: An event's rebound is looked for this long after it [s], or up to the next event.
RECOVERY_SECONDS = 4 * 3600


class Event(NamedTuple):
    """The steps from `first` up to `stop`, in all of which something is asked. Energies are MWh above idle."""

    first: int
    stop: int
    asked: float
    promised: float
    delivered: float
    """In the steps for which it is known."""
    share: float
    """Delivered over asked in those steps, each counted in the direction that was asked."""
    known_hours: float
    rebound: float
    """[MW], after the event."""


class Cost(NamedTuple):
    """In the price's currency, over the steps in which the price and both powers are known."""

    cost: float
    idle_cost: float

    @property
    def saving(self) -> float:
        return self.idle_cost - self.cost

    @property
    def saving_percent(self) -> float:
        """NaN unless the idle fleet would have had something to pay."""
        return 100 * self.saving / self.idle_cost if self.idle_cost > 0 else math.nan


class Comfort(NamedTuple):
    """The devices' mean temperature against what it would be with no plan."""

    warmest: float
    """[°C], at least 0."""
    coolest: float
    """[°C], at most 0."""
    degree_hours: float
    """[°C h], warmer and cooler alike."""


def energy(power: FloatArray, step_seconds: float) -> float:
    """[MWh] in the steps that are known; NaN if none is."""
    return math.nan if np.isnan(power).all() else float(np.nansum(power) * step_seconds / 3600)


def rebound(power: FloatArray, idle: FloatArray, step_seconds: float) -> float:
    """The largest 15-minute mean above idle [MW], at least 0; NaN if no 15 minutes are wholly known."""
    width = max(1, round(REBOUND_SECONDS / step_seconds))
    if len(power) < width:
        return math.nan
    means = sliding_window_view(power - idle, width).mean(axis=1)
    return math.nan if np.isnan(means).all() else max(0.0, float(np.nanmax(means)))


def stretches(asked: FloatArray) -> list[list[int]]:
    """The first step of each unbroken stretch in which something is `asked`, and the step after its last."""
    return np.flatnonzero(np.diff(~np.isnan(asked), prepend=False, append=False)).reshape(-1, 2).tolist()


def events(
    asked: FloatArray, promised: FloatArray, delivered: FloatArray, idle: FloatArray, step_seconds: float
) -> list[Event]:
    """One for each unbroken stretch of `asked`, which is a deviation from idle. The other powers are totals."""
    found = []
    for (first, stop), (following, _) in pairwise([*stretches(asked), [len(asked), 0]]):
        during, after = slice(first, stop), slice(stop, min(following, stop + round(RECOVERY_SECONDS / step_seconds)))
        wanted, moved = asked[during], delivered[during] - idle[during]
        known = ~np.isnan(moved)
        size = np.abs(wanted[known]).sum()
        found.append(
            Event(
                first,
                stop,
                asked=energy(wanted, step_seconds),
                promised=energy(promised[during] - idle[during], step_seconds),
                delivered=energy(moved, step_seconds),
                share=float((np.sign(wanted) * moved)[known].sum() / size) if size else math.nan,
                known_hours=float(known.sum() * step_seconds / 3600),
                rebound=rebound(delivered[after], idle[after], step_seconds),
            )
        )
    return found


def cost(price: FloatArray, power: FloatArray, idle: FloatArray, step_seconds: float) -> Cost:
    """What `power` and `idle` cost at `price` (per MWh)."""
    price = np.where(np.isnan(power + idle), np.nan, price)
    return Cost(energy(price * power, step_seconds), energy(price * idle, step_seconds))


def comfort(warmer: FloatArray, step_seconds: float) -> Comfort:
    """From how much `warmer` the devices are than with no plan [°C]: by step, or by group and step.

    Of several groups, each figure is the worst group's.
    """
    if np.isnan(warmer).all():
        return Comfort(math.nan, math.nan, math.nan)
    degree_hours = np.nansum(np.abs(warmer), axis=-1).max() * step_seconds / 3600
    return Comfort(max(0.0, float(np.nanmax(warmer))), min(0.0, float(np.nanmin(warmer))), float(degree_hours))
