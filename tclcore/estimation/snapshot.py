"""Comparing telemetry with the simulated houses, and moving them to where it shows the real ones."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.fleet.houses import cycling, evenly_scattered
from tclcore.fleet.physics import warming_mode
from tclcore.fleet.state import GroupState
from tclcore.settings.fleet import DeviceGroup

# If a smaller share of the devices is cycling, all are compared.
_FEWEST_CYCLING = 0.3
# Fewer distinct readings than this do not show a sensor's step.
_FEWEST_VALUES = 4
# Telemetry is itself at fault if it is further than this from houses that were seen a run ago [°C], or if a sample
# of many devices has this much smaller a share of them cycling.
_IMPLAUSIBLE_MISS, _IMPLAUSIBLE_STALL, _MANY = 3.0, 0.6, 50
# A fleet whose share running is within this of the simulated one is going about its usual business.
_USUAL_RUNNING = 0.2
# Its readings do not fit the band if this share more are past a limit by _PAST_LIMIT widths and yet do not switch,
# or if they keep to its middle with less than this share of the simulated spread.
_OVERDUE, _PAST_LIMIT, _NARROW = 0.05, 0.1, 0.7
# A smaller sample moves only its share of the houses, since it would bunch them more than it corrects them.
_FULL_SAMPLE = 1000


@dataclass(frozen=True)
class Snapshot:
    """Simulated and measured devices at one time. Their temperatures are places in each device's own band.

    Houses that are stalled, or on their way to a new setpoint, are where they are for reasons of their own, which
    telemetry does not show. So while enough devices cycle, only those are compared and moved.
    """

    group: DeviceGroup
    simulated: GroupState
    measured: GroupState

    @cached_property
    def compares_all(self) -> bool:
        return min(cycling(self.group, s.temperature).mean() for s in (self.simulated, self.measured)) < _FEWEST_CYCLING

    def _compared(self, state: GroupState) -> BoolArray:
        return cycling(self.group, state.temperature) | self.compares_all

    @property
    def sample_size(self) -> int:
        return int(self._compared(self.measured).sum())

    @property
    def warmer_by(self) -> float:
        """How much warmer the real devices are [°C]."""
        real, simulated = (s.temperature[self._compared(s)].mean() for s in (self.measured, self.simulated))
        return float(real - simulated)

    @property
    def implausibility(self) -> str | None:
        """Why the measured devices can hardly be these houses."""
        if abs(self.warmer_by) > _IMPLAUSIBLE_MISS + self.group.band:
            return f"its devices are {abs(self.warmer_by):.1f} °C from where they were expected"
        real, simulated = (cycling(self.group, s.temperature).mean() for s in (self.measured, self.simulated))
        if len(self.measured) >= _MANY and simulated - real > _IMPLAUSIBLE_STALL:
            return f"{real:.0%} of its devices are near their band, where {simulated:.0%} were expected"
        if len(self.measured) >= _MANY and not np.ptp(self.measured.temperature):
            return "all its devices give the same reading"
        return None

    def _overdue(self, state: GroupState) -> float:
        """The share of devices that a thermostat with the group's band would have switched by now."""
        group = self.group
        ahead = np.where(state.on == warming_mode(group), 1, -1) * (state.temperature - group.setpoint) / group.band
        return float(np.mean((ahead > 0.5 + _PAST_LIMIT) & (state.minutes_since_switch > group.lockout_minutes)))

    @property
    def band_mismatch(self) -> str | None:
        """Why the readings are not places in the band, as with a biased or coarse sensor, or another band.

        Houses that were moved there would all switch together, while the real ones go on as they were.
        """
        by_chance = 1 / np.sqrt(len(self.measured))
        if abs(self.measured.on.mean() - self.simulated.on.mean()) > _USUAL_RUNNING + by_chance:
            return None
        if (overdue := self._overdue(self.measured)) > self._overdue(self.simulated) + _OVERDUE + by_chance / 2:
            return f"has {overdue:.0%} of its devices past a limit of their band without switching"
        real, simulated = (s.temperature[self._compared(s)] for s in (self.measured, self.simulated))
        central = abs(real.mean() - self.group.setpoint) < simulated.std() / 2
        if not self.compares_all and central and real.std() < (_NARROW - by_chance) * simulated.std():
            return "fills much less of the band than its devices should"
        return None

    @property
    def _unsampled(self) -> float:
        return 1 - min(len(self.measured) / self.group.count, 1)

    def _share_moved(self) -> float:
        """The share of the houses to move. Even a small sample moves most, if it shows the fleet to be elsewhere."""
        share = len(self.measured) / max(_FULL_SAMPLE * self._unsampled, len(self.measured))
        sampling = 9 * self.simulated.temperature.var() / self.sample_size + 1e-12
        return max(share, float(self.warmer_by**2 / (self.warmer_by**2 + sampling))) if self.compares_all else share

    def _in_cycle_order(self, state: GroupState) -> IntArray:
        chosen = np.flatnonzero(self._compared(state))
        temperature, warming = state.temperature[chosen], state.on[chosen] == warming_mode(self.group)
        return chosen[np.lexsort((np.where(warming, temperature, -temperature), state.on[chosen]))]

    def _share_running(self) -> float:
        """The measured share running, shrunk towards the simulated one as far as sampling explains the difference."""
        real, simulated = (s.on[self._compared(s)].mean() for s in (self.measured, self.simulated))
        squared, sampling = (real - simulated) ** 2, self._unsampled / self.sample_size + 1e-12
        return float(simulated + (real - simulated) * squared / (squared + sampling))

    def _unrounded(self, readings: FloatArray) -> FloatArray:
        """Spread evenly over the sensors' step, or devices with the same reading would reach a limit all at once."""
        values = np.unique(self.measured.temperature.round(4))
        step = np.median(np.diff(values)) if _FEWEST_VALUES <= len(values) <= len(self.measured) / 4 else 0.0
        return readings + min(step, self.group.band / 2) * (evenly_scattered(np.arange(len(readings))) - 0.5)

    def moved(self, houses: GroupState, running: float | None = None) -> tuple[GroupState, FloatArray]:
        """The simulated `houses`, each in the state of the measured device of its rank; and their changes [°C].

        `running` is the share of all devices that are on, if that is known better than the telemetry has it.
        """
        ours = self._in_cycle_order(self.simulated)
        theirs = ours if self.measured is self.simulated else self._in_cycle_order(self.measured)
        resting = 1 - self.measured.on[theirs].mean()
        share = self._share_running()
        if running is not None:
            share = self.simulated.on[ours].mean() + (running - houses.on.mean()) * len(houses) / len(ours)
        wanted = 1 - np.clip(share, 0, 1) if 0 < resting < 1 else resting
        ranks = np.interp((np.arange(len(ours)) + 0.5) / len(ours), [0, wanted, 1], [0, resting, 1])
        theirs = theirs[np.minimum((ranks * len(theirs)).astype(np.int64), len(theirs) - 1)]
        chosen = evenly_scattered(np.arange(len(ours))) < self._share_moved()
        ours, real = ours[chosen], self.measured.take(theirs[chosen])
        change, on, waited = np.zeros(len(houses)), houses.on.copy(), houses.minutes_since_switch.copy()
        change[ours] = self._unrounded(real.temperature) - self.simulated.temperature[ours]
        on[ours], waited[ours] = real.on, real.minutes_since_switch
        return replace(houses, temperature=houses.temperature + change, on=on, minutes_since_switch=waited), change
