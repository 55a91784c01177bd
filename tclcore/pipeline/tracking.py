"""Following a fleet of houses from run to run.

Each plan keeps two copies of the simulated houses: as they are, and their twins that never had a plan. A run takes
both on to its own start, corrects them by what the meter and the telemetry show, and runs the twins for the baseline.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from tclcore.archive.plan import plan_problem
from tclcore.arrays import FloatArray
from tclcore.estimation.filter import LOAD, LOAD_HOURS, MASS, LoadFilter, first_uncertainty, load_known, load_left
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


class Times(NamedTuple):
    since: pd.Timestamp
    """From when the houses are run: the start of the plan that they are taken from, if there is one."""
    measured: pd.Timestamp
    """The time of the telemetry."""
    start: pd.Timestamp
    """The new plan's."""


class _Origin(NamedTuple):
    """A group's houses at `Times.since`."""

    houses: GroupState
    idle: GroupState
    uncertainty: FloatArray
    load: float = 0.0
    """Unexplained [kW]."""
    offset: float = 0.0


class _Stretch(NamedTuple):
    """Legs, and where they leave the bands [°C]."""

    legs: list[Leg]
    setpoint_shift: float
    offset: float

    def placed(self, group: DeviceGroup, houses: GroupState) -> GroupState:
        return replace(houses, temperature=places(group, houses, self.setpoint_shift, self.offset))


def _kept_in(plan: xr.Dataset, group: DeviceGroup) -> _Origin | None:
    index, problem = place_in(plan, group, as_houses=True), plan_problem(plan)
    if index is None or (twin := problem.twins[index]) is None:
        return None
    before = problem.fleet[index]
    moved = group.setpoint - before.setpoint
    houses, idle = (_warmer(state, moved, moved) for state in (problem.states[index], twin.state))
    # What another model of the houses lacked says nothing of this one.
    if before.model_copy(update={"count": group.count, "max_offset": group.max_offset}) != group:
        return _Origin(houses, idle, first_uncertainty(group), offset=problem.offsets[index])
    return _Origin(houses, idle, twin.uncertainty, problem.surroundings[index].unexplained[0], problem.offsets[index])


def _spun_up(followed: Followed, until: pd.Timestamp) -> _Origin:
    group, dark = followed.group, replace(followed.ahead.between(0, 1), sun=np.zeros(1))
    leg = replace(followed, behind=dark).on_thermostats(until - _SPIN_UP, until)
    # The mass is in balance with the day's gain, not with one moment's.
    usual = replace(leg.surroundings, heat_gain=np.full(len(leg.surroundings), np.mean(group.heat_gain)))
    houses, _ = _run(group, steady_houses(group, usual), [leg])
    return _Origin(houses, houses, first_uncertainty(group))


def _run(group: DeviceGroup, state: GroupState, legs: Sequence[Leg]) -> tuple[GroupState, list[FloatArray]]:
    """The houses after the legs, and their power in each [MW]."""
    powers = []
    for leg in legs:
        run = simulate(group, state, leg.surroundings, leg.policy, seed=_seed(leg))
        state = run.final_state
        powers.append(run.power)
    return state, powers


class Track:
    """One group's houses, from an earlier plan's start to the new one's."""

    def __init__(self, followed: Followed, plan: xr.Dataset | None, times: Times):
        """Runs the houses of `plan` as they are, for the filter to hold against the measurements."""
        self.group, self.ahead, self.times = followed.group, followed.ahead, times
        kept = None if plan is None else _kept_in(plan, self.group)
        self.carried, self._origin = kept is not None, kept or _spun_up(followed, times.since)
        self.uncertainty, followed.offset = self._origin.uncertainty, self._origin.offset
        self._early = self._walk(followed, times.since, times.measured)
        self._late = self._walk(followed, times.measured, times.start)
        self._when_measured, early = _run(self.group, self._origin.houses, self._loaded(self._early))
        self._at_start, late = _run(self.group, self._when_measured, self._loaded(self._late))
        self._power = np.concatenate(early + late)
        self.measured: Measured | None = None

    def _walk(self, followed: Followed, since: pd.Timestamp, until: pd.Timestamp) -> _Stretch:
        legs = followed.legs(since, until)
        return _Stretch(legs, (followed.behind or self.ahead.between(0, 1)).setpoint_shift[-1], followed.offset)

    def _load(self, leg: Leg, found: float = 0.0) -> FloatArray:
        """The origin's unexplained load [kW] as it fades, and more that grows to be `found` at the new start."""
        since, start = ((leg.edges[:-1] - time.timestamp()) / 3600 for time in (self.times.since, self.times.start))
        return self._origin.load * load_left(since) + found * np.exp(start / LOAD_HOURS)

    def _loaded(self, stretch: _Stretch, found: float = 0.0) -> list[Leg]:
        return [
            leg._replace(surroundings=replace(leg.surroundings, unexplained=self._load(leg, found)))
            for leg in stretch.legs
        ]

    @property
    def full(self) -> float:
        """The power with every device on, in the present weather [MW]."""
        return self.group.capacity * float(draw_share(self.group, self.ahead)[0])

    def energy(self, times: FloatArray) -> FloatArray:
        """What the simulated houses drew up to `times` [Unix s], in MW s."""
        ends = [leg.edges[1:] for leg in self._early.legs + self._late.legs]
        edges = np.append(self.times.since.timestamp(), np.concatenate(ends))
        return np.interp(times, edges, np.append(0, np.cumsum(self._power * np.diff(edges))))

    def _snapshot(self, houses: GroupState, measured: GroupState) -> Snapshot:
        real = replace(measured, temperature=measured.temperature - self._early.offset)
        return Snapshot(self.group, self._early.placed(self.group, houses), real)

    def beside(self, measured: GroupState) -> Snapshot:
        """Telemetry beside the houses as they were expected at its time."""
        return self._snapshot(self._when_measured, measured)

    def measure(self, estimator: LoadFilter, index: int) -> None:
        if self.measured is None:
            return
        real = self.measured.state
        estimator.running(index, float(real.on.mean() - self._when_measured.on.mean()), len(real))
        if self.measured.placed:
            snapshot = self.beside(real)
            # With no past to have drifted from, a distant fleet says nothing of the load.
            if self.carried or not snapshot.whole:
                estimator.place(index, snapshot.miss, snapshot.devices)

    def corrected(self, estimator: LoadFilter, index: int) -> tuple[GroupState, Surroundings, Twin]:
        """The houses at the new start, their surroundings from then on, and their twins.

        Both copies are run again with the load that was found, so that they arrive already drawing it.
        """
        error, uncertainty = estimator.error(index), estimator.uncertainty(index)
        found = error[LOAD] + mass_conductance(self.group) * error[MASS]
        houses, idle = self._run_both(self._origin.houses, self._origin.idle, self._loaded(self._early, found))
        houses, idle = self._run_both(*self._as_measured(houses, idle), self._loaded(self._late, found))
        if estimator.metered:
            placed, running = self._late.placed(self.group, houses), self._at_start.on.mean()
            houses, _ = Snapshot(self.group, placed, placed).moved(houses, running + estimator.more_running(index))
        houses, idle = (_warmer(state, 0, error[MASS]) for state in (houses, idle))
        fading = load_left(np.arange(len(self.ahead), dtype=np.float64) * self.ahead.step_hours)
        ahead = replace(self.ahead, unexplained=(error[LOAD] + self._load_before(uncertainty)) * fading)
        return as_kept(self.group, houses), ahead, twin_of(self.group, idle, ahead, uncertainty)

    def _run_both(self, houses: GroupState, idle: GroupState, legs: Sequence[Leg]) -> tuple[GroupState, GroupState]:
        unplanned = [leg._replace(policy=thermostat_policy(self.group, len(leg.surroundings))) for leg in legs]
        return _run(self.group, houses, legs)[0], _run(self.group, idle, unplanned)[0]

    def _as_measured(self, houses: GroupState, idle: GroupState) -> tuple[GroupState, GroupState]:
        if not (self.measured and self.measured.placed):
            return houses, idle
        snapshot = self._snapshot(houses, self.measured.state)
        houses, change = snapshot.moved(houses)
        if not snapshot.whole:
            return houses, idle
        # No plan takes a whole fleet out of its band, so the twins would have been there too.
        if self.carried:
            return houses, _warmer(idle, change, 0)
        houses = _warmer(houses, 0, change)
        return houses, houses

    def _load_before(self, uncertainty: FloatArray) -> float:
        """The load that the earlier plan already allowed for, less what of it a new forecast now explains."""
        last, group = (self._early.legs + self._late.legs)[-1], self.group
        old, new = last.surroundings, self.ahead
        sun_to_air = group.solar_aperture / 1000 * (1 - group.mass_gain_share * bool(group.mass_capacitance))
        revised = (new.ambient[0] - old.ambient[-1]) / group.resistance + (new.sun[0] - old.sun[-1]) * sun_to_air
        return float(self._load(last)[-1] - load_known(group, uncertainty) * revised)


def _warmer(state: GroupState, air: FloatArray | float, mass: FloatArray | float) -> GroupState:
    assert state.mass is not None
    return replace(state, temperature=state.temperature + air, mass=state.mass + mass)
