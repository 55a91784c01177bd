"""Holding telemetry against the simulated houses, and moving them to where it shows the real ones."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.fleet.houses import cycling, evenly_scattered
from tclcore.fleet.physics import warming_mode
from tclcore.fleet.state import GroupState
from tclcore.settings.fleet import DeviceGroup

_FEWEST_CYCLING = 0.3
# Fewer distinct readings than this do not show a sensor's step.
_FEWEST_VALUES = 4
# Telemetry is itself at fault if it is further than this from houses that were seen a run ago [°C], or if a sample
# of many devices has this much smaller a share of them cycling.
_IMPLAUSIBLE_MISS, _IMPLAUSIBLE_STALL, _MANY = 3.0, 0.6, 50


@dataclass(frozen=True)
class Snapshot:
    """Both states hold each device's place in its own band.

    Houses that are stalled, or on their way to a new setpoint, are where they are for reasons of their own, which
    telemetry does not show. So while enough devices cycle, only those are compared and moved.
    """

    group: DeviceGroup
    simulated: GroupState
    measured: GroupState

    @cached_property
    def whole(self) -> bool:
        """Whether too few cycle, so that all devices are compared."""
        return min(cycling(self.group, s.temperature).mean() for s in (self.simulated, self.measured)) < _FEWEST_CYCLING

    def _compared(self, state: GroupState) -> BoolArray:
        return cycling(self.group, state.temperature) | self.whole

    @property
    def devices(self) -> int:
        return int(self._compared(self.measured).sum())

    @property
    def miss(self) -> float:
        """How much warmer the real devices are [°C]."""
        real, simulated = (s.temperature[self._compared(s)].mean() for s in (self.measured, self.simulated))
        return float(real - simulated)

    @property
    def doubt(self) -> str | None:
        """Why the measured devices can hardly be these houses."""
        if abs(self.miss) > _IMPLAUSIBLE_MISS + self.group.band:
            return f"its devices are {abs(self.miss):.1f} °C from where they were expected"
        real, simulated = (cycling(self.group, s.temperature).mean() for s in (self.measured, self.simulated))
        if len(self.measured) >= _MANY and simulated - real > _IMPLAUSIBLE_STALL:
            return f"{real:.0%} of its devices are near their band, where {simulated:.0%} were expected"
        if len(self.measured) >= _MANY and not np.ptp(self.measured.temperature):
            return "all its devices give the same reading"
        return None

    def _round_the_cycle(self, state: GroupState) -> IntArray:
        chosen = np.flatnonzero(self._compared(state))
        temperature, warming = state.temperature[chosen], state.on[chosen] == warming_mode(self.group)
        return chosen[np.lexsort((np.where(warming, temperature, -temperature), state.on[chosen]))]

    def _share_running(self) -> float:
        """A difference that sampling explains is mostly left alone, and a larger one mostly believed."""
        real, simulated = (s.on[self._compared(s)].mean() for s in (self.measured, self.simulated))
        unsampled = 1 - min(len(self.measured) / self.group.count, 1)
        squared, sampling = (real - simulated) ** 2, unsampled / self.devices + 1e-12
        return float(simulated + (real - simulated) * squared / (squared + sampling))

    def _unrounded(self, readings: FloatArray) -> FloatArray:
        """Spread evenly over the sensors' step, or devices with the same reading would reach a limit all at once."""
        values = np.unique(self.measured.temperature.round(4))
        step = np.median(np.diff(values)) if _FEWEST_VALUES <= len(values) <= len(self.measured) / 4 else 0.0
        return readings + min(step, self.group.band / 2) * (evenly_scattered(len(readings)) - 0.5)

    def moved(self, houses: GroupState, running: float | None = None) -> tuple[GroupState, FloatArray]:
        """`houses`, which are the simulated ones, each given the real state of its own rank; and each one's change.

        `running` is the share of all devices that are on, if that is known better than the telemetry has it.
        """
        ours, theirs = self._round_the_cycle(self.simulated), self._round_the_cycle(self.measured)
        resting = 1 - self.measured.on[theirs].mean()
        share = self._share_running()
        if running is not None:
            share = self.simulated.on[ours].mean() + (running - houses.on.mean()) * len(houses) / len(ours)
        wanted = 1 - np.clip(share, 0, 1) if 0 < resting < 1 else resting
        ranks = np.interp((np.arange(len(ours)) + 0.5) / len(ours), [0, wanted, 1], [0, resting, 1])
        real = self.measured.take(theirs[np.minimum((ranks * len(theirs)).astype(np.int64), len(theirs) - 1)])
        change, on, waited = np.zeros(len(houses)), houses.on.copy(), houses.minutes_since_switch.copy()
        change[ours] = self._unrounded(real.temperature) - self.simulated.temperature[ours]
        on[ours], waited[ours] = real.on, real.minutes_since_switch
        return replace(houses, temperature=houses.temperature + change, on=on, minutes_since_switch=waited), change
