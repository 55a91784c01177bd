"""What a simulation of one group is given beside its devices, and what it returns, whatever their kind."""

from dataclasses import dataclass, field

import numpy as np

from tclcore.arrays import BoolArray, FloatArray, IntArray, no_values
from tclcore.fleet.state import GroupState
from tclcore.settings.fleet import DeviceGroup

TEMPERATURE_SLOTS = 40
GAP_SLOTS = 241
#: A device this far beyond its customer's own band [°C], on the side that it works against, is uncomfortable.
DISCOMFORT = 0.5


@dataclass(frozen=True)
class Options:
    """How to simulate."""

    seed: int = 0
    """Sets the coin flips and the noise."""
    device_seed: int = 0
    """Draws the population, so a fleet stays the same fleet from one call to the next. The planner's own is 0."""
    guard: bool = True
    """Devices refuse a switch that would take them out of the band."""
    sensor_resolution: float = 0.0
    """Sensors and setpoints move in these steps [°C]."""
    deaf: BoolArray | None = None
    """The devices that hear nothing, and so are thermostats."""
    histograms: bool = False
    comfort: bool = False
    """Count the uncomfortable devices even without `histograms`, which take far longer."""
    by_cohort: bool = False
    """Count each cohort's running devices. A kind may do so anyway."""
    threads: int | None = None
    """By default NUMBA_NUM_THREADS, or else every core. The result does not depend on it."""


@dataclass(frozen=True)
class Simulation:
    """What a group did. Powers are scaled to the whole group; counts are of the simulated devices."""

    power: FloatArray
    """Mean over each step [MW]."""
    mean_temperature: FloatArray
    """At each step's start [°C]."""
    switches: int
    short_cycles: int
    strayed: float
    """Furthest that any device went outside its customer's own band [°C]."""
    excursion: float
    """Furthest that any device went outside that band and its allowance [°C]."""
    final_state: GroupState
    """The devices in their original order."""
    temperature_counts: IntArray
    """Devices by their place in their band at each step's start, indexed [step, slot of `temperature_slot_edges`]."""
    gap_counts: IntArray
    """Switches by whole minutes since the one before; the last slot holds all longer gaps."""
    uncomfortable_share: FloatArray
    """The share of devices that are too warm, or too cold if they heat, at each step's start. See `Options.comfort`."""
    cohort_running: FloatArray
    """The share of each cohort's online devices that ran [step, cohort]. See `Options.by_cohort`."""
    opted_out: float = 0.0
    """The share of customers who opted out during the run."""
    running: FloatArray = field(default_factory=no_values)
    """The shares of rated power whose first stage, second stage and backup heat ran, indexed [step, stage]."""
    ran_cold: float = 0.0
    """The share of homes that ran out of hot water during the run."""


def temperature_slot_edges(group: DeviceGroup) -> FloatArray:
    """Edges [°C] of the histogram: the band and a third of it on each side. The outer slots are open-ended."""
    margin = group.band / 3
    return np.linspace(group.min_temperature - margin, group.max_temperature + margin, TEMPERATURE_SLOTS + 1)
