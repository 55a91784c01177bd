"""The hot-water tank, as a kind of device. Its one state is the heat that it lacks, kept as its mean temperature.

Showers and small draws take heat away in jumps. The element starts at the band's lower limit and runs until the tank is
full again, unless its switch is open. A real tank is layered, so its water stays hot until most of its heat is gone.
"""

from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.compiled import compiled
from tclcore.fleet.houses import evenly_scattered, houses_of
from tclcore.fleet.physics import Surroundings
from tclcore.fleet.policy import Policy, thermostat_policy
from tclcore.fleet.state import LONG_AGO, GroupState
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.chance import NOISE, SWITCHING, Keys, stream_keys, two_draws
from tclcore.simulation.cohorts import Commands, Members, commands_of, count_running, members_of, obey, shares_running
from tclcore.simulation.kind import Traits
from tclcore.simulation.result import GAP_SLOTS, TEMPERATURE_SLOTS, Options, Simulation, temperature_slot_edges
from tclcore.simulation.tallies import tally_gaps, tally_places

TRAITS = Traits(
    # An element is many times its mean load, and no weather forecast bears on that.
    load_deviation=0.005,
    # Draws come at random, and nothing makes up for them.
    run_time_variance=0.3,
    needs_control_group=False,
    learns_heat_gain=True,
    can_run_cold=True,
    # That of a usual home.
    power_per_degree=0.8,
    # The others are held out, offline or recovering.
    shed_share=0.75,
)

# The mean heat of a shower and of a small draw [kWh], and the showers' share of all heat that is drawn.
_SHOWER, _SMALL_DRAW, _SHOWERS_SHARE = 2.2, 0.2, 2 / 3
# The log-normal spread of households' use of hot water.
_USE_SPREAD = 0.43
# The water runs cold once this share of the tank's heat is gone.
_USABLE = 0.8
# A home counts as having run out of hot water for this long, which covers an event and its recovery.
_REMEMBERED_MINUTES = 720.0
_SETTLING_HOURS = 2


class Heater(NamedTuple):
    """What the tanks of a group have in common. Temperatures are in °C and times in minutes."""

    low: float
    high: float
    cold: float
    mains: float
    lockout: float


class Tanks(NamedTuple):
    """One entry a tank. The first five are changed in place."""

    temperature: FloatArray
    on: BoolArray
    waited: FloatArray
    minutes_cold: FloatArray
    ran_cold: BoolArray
    capacitance: FloatArray
    """[kWh/°C]"""
    heating: FloatArray
    """How far the element warms the tank in a step [°C]."""
    cooling: FloatArray
    """The share of its distance from the ambient that it loses in a step."""
    use: FloatArray
    """The running sum of the households' use of hot water, in which the mean household counts 1."""
    rank: FloatArray
    """From 0 to 1. Its switch opens if more than this share of its cohort follows the command."""
    keys: Keys


@compiled
def _draw(heater: Heater, tanks: Tanks, step: int, purpose: int, heat: float, size: float) -> None:
    """Take `heat` [kWh] from the mean tank, in draws of `size` [kWh] on average.

    Each draw falls at random within its own stretch of tanks. So the fleet draws very nearly what it should, and the
    sample's noise stays out of the plan.
    """
    count = len(tanks.on)
    stretch = size / max(heat, 1e-12)
    for number in range(int(count / stretch) + 1):
        # With more draws than tanks in a step, each further round takes another place in the streams.
        place, length = two_draws(tanks.keys[number % count] + np.uint64(number // count), step, purpose)
        tank = np.searchsorted(tanks.use, (number + place) * stretch)
        if tank < count:
            drop = size * (0.25 + 1.5 * length) / tanks.capacitance[tank]
            tanks.temperature[tank] = max(tanks.temperature[tank] - drop, heater.mains)
            if tanks.temperature[tank] < heater.cold:
                tanks.ran_cold[tank] = True
                tanks.minutes_cold[tank] = _REMEMBERED_MINUTES


@compiled
def run_tanks(
    heater: Heater,
    ambient: FloatArray,
    drawn: FloatArray,
    commands: Commands,
    tanks: Tanks,
    members: Members,
    edges: FloatArray,
    temperature_counts: IntArray,
    gap_counts: IntArray,
    cohort_counts: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray, int]:
    """Step the tanks in place, as each loses `drawn` [kWh; step] on average, adding to the counts that are not empty.

    Returns each step's elements running, its sum of temperatures [°C] and its tanks that are cold, then the switches.
    """
    temperature, on, waited, minutes_cold, _, _, heating, cooling, _, rank, keys = tanks
    count, steps, minutes = len(on), len(drawn), commands.minutes
    running, warmth, cold, switches = np.zeros(steps), np.zeros(steps), np.zeros(steps), 0
    cut, spare, content, switch = np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count, np.bool_)
    for step in range(steps):
        warmth[step] = temperature.sum()
        _draw(heater, tanks, step, SWITCHING, drawn[step] * _SHOWERS_SHARE, _SHOWER)
        _draw(heater, tanks, step, NOISE, drawn[step] * (1 - _SHOWERS_SHARE), _SMALL_DRAW)
        obey(commands, members, keys, step, content, cut)
        for tank in range(count):
            calling = (temperature[tank] <= heater.low) | (on[tank] & (temperature[tank] < heater.high))
            powered = cut[tank] <= rank[tank]
            switch[tank] = (on[tank] != (calling & powered)) & (waited[tank] >= heater.lockout - 1e-9)
        if len(gap_counts):
            tally_places(temperature, edges, temperature_counts[step])
            tally_gaps(waited, 0.0, switch, spare, gap_counts)
        for tank in range(count):
            on[tank] ^= switch[tank]
            waited[tank] = minutes if switch[tank] else waited[tank] + minutes
            minutes_cold[tank] = max(minutes_cold[tank] - minutes, 0.0)
        for tank in range(count):
            temperature[tank] += on[tank] * heating[tank] + (ambient[step] - temperature[tank]) * cooling[tank]
        switches += switch.sum()
        running[step], cold[step] = on.sum(), (temperature < heater.cold).sum()
        count_running(members, on, cohort_counts[step])
    return running, warmth, cold, switches


@lru_cache(maxsize=8)
def _households(count: int) -> FloatArray:
    """Each one's use of hot water, as a multiple of the median."""
    quantiles = evenly_scattered(np.arange(count) + 1).tolist()
    return np.exp([NormalDist(sigma=_USE_SPREAD).inv_cdf(each) for each in quantiles])


def _tanks(group: DeviceGroup, state: GroupState, step_hours: float, options: Options) -> Tanks:
    population = houses_of(group, state.house, options.device_seed)
    # Every cohort has the same mix of households, since the real cohorts' differences are not known.
    use = _households(int(state.house.max()) // group.cohorts + 1)[state.house // group.cohorts]
    return Tanks(
        temperature=state.temperature.astype(float),
        on=state.on.astype(bool),
        waited=state.minutes_since_switch.astype(float),
        minutes_cold=state.minutes_cold.astype(float),
        ran_cold=np.zeros(len(state), bool),
        capacitance=population.capacitance,
        heating=group.cop * group.rated_power * step_hours / population.capacitance,
        cooling=-np.expm1(-step_hours * population.leak / population.capacitance),
        use=np.cumsum(use / use.mean()),
        rank=evenly_scattered(state.house // group.cohorts, 13**0.5),
        keys=stream_keys(options.seed, len(state)),
    )


def run(
    group: DeviceGroup, state: GroupState, surroundings: Surroundings, policy: Policy, options: Options
) -> Simulation:
    """Step each tank of `state` through `surroundings`, whose heat gain is the mean of the draws."""
    steps, count, high, mains = len(surroundings), len(state), group.max_temperature, group.mains_temperature
    heater = Heater(
        *map(float, (group.min_temperature, high, high - _USABLE * (high - mains), mains, group.lockout_minutes))
    )
    drawn = np.maximum(-surroundings.heat_gain - surroundings.unexplained, 0) * surroundings.step_hours
    commands = commands_of(group, policy, steps, surroundings.step_seconds / 60)
    tanks = _tanks(group, state, surroundings.step_hours, options)
    members = members_of(group, state, surroundings.step_hours, options.deaf)
    temperature_counts = np.zeros((steps, TEMPERATURE_SLOTS * options.histograms), np.int64)
    gap_counts, cohort_counts = np.zeros(GAP_SLOTS * options.histograms, np.int64), np.zeros(commands.sent.shape)
    counts = temperature_slot_edges(group), temperature_counts, gap_counts, cohort_counts
    running, warmth, cold, switches = run_tanks(
        heater, surroundings.ambient.astype(float), drawn, commands, tanks, members, *counts
    )
    final = GroupState(*tanks[:3], state.house, command=members.command, minutes_cold=tanks.minutes_cold)
    return Simulation(
        power=running / count * group.capacity,
        mean_temperature=warmth / count,
        switches=switches,
        short_cycles=0,
        # A tank is far below its band after every shower, and no one minds until the water is cold.
        strayed=0.0,
        excursion=0.0,
        final_state=final,
        temperature_counts=temperature_counts,
        gap_counts=gap_counts,
        cohort_running=shares_running(members, cohort_counts),
        uncomfortable_share=cold / count,
        running=np.outer(running / count, [1, 0, 0]),
        ran_cold=float(tanks.ran_cold.mean()),
    )


def settled(group: DeviceGroup, surroundings: Surroundings, count: int, options: Options) -> GroupState:
    """Tanks that have been left to themselves under the first step's draws."""
    temperature = group.min_temperature + group.band * evenly_scattered(np.arange(count), 2**0.5)
    full = GroupState(temperature, np.zeros(count, bool), np.full(count, LONG_AGO))
    steps = int(np.ceil(_SETTLING_HOURS / surroundings.step_hours))
    return run(group, full, surroundings.held(steps), thermostat_policy(group, steps), options).final_state
