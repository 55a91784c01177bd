"""Following a fleet of houses from run to run.

Each plan keeps two copies of the simulated houses: as they are, and their twins that never had a plan. A run takes
both on to its own start, corrects them by what the meter and the telemetry show, and runs the twins for the baseline.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from tclcore.archive.plan import plan_problem, plan_settings
from tclcore.arrays import FloatArray
from tclcore.estimation.filter import LOAD, LOAD_HOURS, MASS, LoadFilter, first_uncertainty, load_known
from tclcore.estimation.snapshot import Snapshot
from tclcore.fleet.houses import places
from tclcore.fleet.physics import Surroundings, draw_share, mass_conductance
from tclcore.fleet.policy import thermostat_policy
from tclcore.fleet.problem import Twin, as_kept
from tclcore.fleet.state import GroupState
from tclcore.pipeline.followed import Followed, Leg, place_in
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import simulate
from tclcore.simulation.prediction import steady_houses

# With no plan to go on from, the mass finds its temperature over this time, in which the sun comes up.
_SPIN_UP = pd.Timedelta(hours=6)
# The twins' coin flips are smoothed out of the baseline over this time [s].
_SMOOTHING_SECONDS = 1200


def _seed(leg: Leg) -> int:
    return int(leg.start.timestamp()) % 2**40 + 2**61


def _smooth(power: FloatArray, step_seconds: float) -> FloatArray:
    """A line through each stretch keeps the trend at the ends, where a mean would flatten it."""
    width = min(int(_SMOOTHING_SECONDS / step_seconds) | 1, (len(power) - 1) | 1)
    return np.maximum(scipy.signal.savgol_filter(power, width, 1), 0) if width >= 3 else power


def twin_of(group: DeviceGroup, idle: GroupState, ahead: Surroundings, uncertainty: FloatArray | None = None) -> Twin:
    """The course of the houses `idle` on their thermostats."""
    idle = as_kept(group, idle)
    run = simulate(group, idle, ahead, thermostat_policy(group, len(ahead)), seed=2**61)
    uncertainty = first_uncertainty(group) if uncertainty is None else uncertainty
    return Twin(idle, uncertainty, _smooth(run.power, ahead.step_seconds), run.mean_temperature)


@dataclass(frozen=True)
class Measured:
    """A group's telemetry."""

    state: GroupState
    placed: bool
    """Whether its temperatures are places in each device's own band."""


class Track:
    """One group's houses, from the last plan's start to the new one's."""

    def __init__(self, followed: Followed, origin: xr.Dataset | None, times: Sequence[pd.Timestamp]):
        """`times` are the start of `origin`, the time of the telemetry, and the new start."""
        self.followed, self.group, self.ahead = followed, followed.group, followed.ahead
        self.start, self.uncertainty = times[-1], first_uncertainty(self.group)
        self.carried = origin is not None and self._take_over(origin)
        if not self.carried:
            self._spin_up(times[0])
        self.early = followed.legs(*times[:2])
        self.then = followed.offset, (followed.behind or self.ahead.between(0, 1)).setpoint_shift[-1]
        self.late = followed.legs(*times[1:])
        self.now = followed.offset, (followed.behind or self.ahead.between(0, 1)).setpoint_shift[-1]
        if not self.same_houses:
            self.early, self.late = ([_explained(leg) for leg in legs] for legs in (self.early, self.late))
        self.edges, self.power = [np.array([times[0].timestamp()])], [np.zeros(0)]
        self.when_measured = self._run(self.houses, self.early, note=True)
        self.running = float(self._run(self.when_measured, self.late, note=True).on.mean())
        self.measured: Measured | None = None

    def _take_over(self, origin: xr.Dataset) -> bool:
        index, problem = place_in(origin, self.group, as_houses=True), plan_problem(origin)
        twin = None if index is None else problem.twins[index]
        if index is None or twin is None:
            return False
        before = plan_settings(origin).fleet[index]
        harmless = {"count": self.group.count, "max_offset": self.group.max_offset}
        self.same_houses = before.model_copy(update=harmless) == self.group
        self.houses, self.idle = (
            _warmer(state, self.group.setpoint - before.setpoint, self.group.setpoint - before.setpoint)
            for state in (problem.states[index], twin.state)
        )
        self.followed.offset = problem.offsets[index]
        if self.same_houses:
            self.uncertainty = twin.uncertainty
        return True

    def _spin_up(self, until: pd.Timestamp) -> None:
        dark = replace(self.ahead.between(0, 1), sun=np.zeros(1))
        leg = replace(self.followed, behind=dark).on_thermostats(until - _SPIN_UP, until)
        self.houses = self.idle = self._run(steady_houses(self.group, leg.surroundings), [leg])
        self.same_houses = True

    def _run(self, state: GroupState, legs: Sequence[Leg], note: bool = False) -> GroupState:
        for leg in legs:
            run = simulate(self.group, state, leg.surroundings, leg.policy, seed=_seed(leg))
            state = run.final_state
            if note:
                self.edges.append(leg.edges[1:])
                self.power.append(run.power)
        return state

    @property
    def full(self) -> float:
        """The power with every device on, in the present weather [MW]."""
        return self.group.capacity * float(draw_share(self.group, self.ahead)[0])

    def energy(self, times: FloatArray) -> FloatArray:
        """What the simulated houses drew up to `times` [Unix s], in MW s."""
        edges = np.concatenate(self.edges)
        return np.interp(times, edges, np.append(0, np.cumsum(np.concatenate(self.power) * np.diff(edges))))

    def _snapshot(self, houses: GroupState, measured: GroupState) -> Snapshot:
        offset, shift = self.then
        simulated = replace(houses, temperature=places(self.group, houses, shift, offset))
        return Snapshot(self.group, simulated, replace(measured, temperature=measured.temperature - offset))

    def doubt(self, measured: Measured) -> str | None:
        return self._snapshot(self.when_measured, measured.state).doubt if measured.placed else None

    def measure(self, estimator: LoadFilter, index: int) -> None:
        if self.measured is None:
            return
        real = self.measured.state
        estimator.running(index, float(real.on.mean() - self.when_measured.on.mean()), len(real))
        if self.measured.placed:
            snapshot = self._snapshot(self.when_measured, real)
            # With no past to have drifted from, a distant fleet says nothing of the load.
            if self.carried or not snapshot.whole:
                estimator.place(index, snapshot.miss, snapshot.devices)

    def corrected(self, estimator: LoadFilter, index: int) -> tuple[GroupState, Surroundings, Twin]:
        """The houses at the new start, their surroundings from then on, and their twins.

        Both copies are run again with the load that was found, so that they arrive already drawing it.
        """
        error, uncertainty = estimator.error(index), estimator.uncertainty(index)
        found = error[LOAD] + mass_conductance(self.group) * error[MASS]
        early, late = ([self._loaded(leg, found) for leg in legs] for legs in (self.early, self.late))
        houses, idle = self._run(self.houses, early), self._run(self.idle, self._unplanned(early))
        if self.measured and self.measured.placed:
            snapshot = self._snapshot(houses, self.measured.state)
            houses, change = snapshot.moved(houses)
            if snapshot.whole:
                # No plan takes a whole fleet out of its band, so the twins would have been there too.
                houses, idle = (_warmer(houses, 0, change * (not self.carried)), _warmer(idle, change, 0))
                idle = idle if self.carried else houses
        houses, idle = self._run(houses, late), self._run(idle, self._unplanned(late))
        if estimator.metered:
            placed = replace(houses, temperature=places(self.group, houses, *self.now[::-1]))
            houses, _ = Snapshot(self.group, placed, placed).moved(houses, self.running + estimator.more_running(index))
        houses, idle = (_warmer(state, 0, error[MASS]) for state in (houses, idle))
        load = error[LOAD] + self._load_before(uncertainty)
        fading = np.exp(-np.arange(len(self.ahead)) * self.ahead.step_hours / LOAD_HOURS)
        ahead = replace(self.ahead, unexplained=load * fading)
        return as_kept(self.group, houses), ahead, twin_of(self.group, idle, ahead, uncertainty)

    def _loaded(self, leg: Leg, load: float) -> Leg:
        fading = np.exp((leg.edges[:-1] - self.start.timestamp()) / 3600 / LOAD_HOURS)
        return leg._replace(
            surroundings=replace(leg.surroundings, unexplained=leg.surroundings.unexplained + load * fading)
        )

    def _unplanned(self, legs: Sequence[Leg]) -> list[Leg]:
        return [leg._replace(policy=thermostat_policy(self.group, len(leg.surroundings))) for leg in legs]

    def _load_before(self, uncertainty: FloatArray) -> float:
        """The load that the last plan already allowed for, less what of it a new forecast now explains."""
        if not (legs := self.early + self.late):
            return 0.0
        old, new, group = legs[-1].surroundings, self.ahead, self.group
        sun_to_air = group.solar_aperture / 1000 * (1 - group.mass_gain_share * bool(group.mass_capacitance))
        revised = (new.ambient[0] - old.ambient[-1]) / group.resistance + (new.sun[0] - old.sun[-1]) * sun_to_air
        return float(old.unexplained[-1] - load_known(group, uncertainty) * revised)


def _explained(leg: Leg) -> Leg:
    return leg._replace(surroundings=replace(leg.surroundings, unexplained=np.zeros(len(leg.surroundings))))


def _warmer(state: GroupState, air: FloatArray | float, mass: FloatArray | float) -> GroupState:
    assert state.mass is not None
    return replace(state, temperature=state.temperature + air, mass=state.mass + mass)
