"""The device rule and the exact thermal step, compiled for one block of houses.

The loops are short and branchless so that they vectorise. A part that a group lacks, such as a mass, costs nothing.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.compiled import compiled
from tclcore.fleet.houses import Houses
from tclcore.simulation.chance import NOISE, SWITCHING, Keys, random_bits
from tclcore.simulation.cohorts import Commands, Members, at_rest, count_running, obey
from tclcore.simulation.result import DISCOMFORT
from tclcore.simulation.stages import Stages, Staging, switch_stages
from tclcore.simulation.tallies import tally_gaps, tally_places

#: A chance is a count of the equally likely draws, out of this many.
DRAWS = 2**31
Counts = NDArray[np.uint32]


class Firmware(NamedTuple):
    """What every device of a group does alike. Temperatures are in °C and times in minutes."""

    low: float
    high: float
    heating: bool
    lockout: float
    step: float
    sensor_resolution: float
    allowance: float
    guard: bool
    paper_rule: bool


class Building(NamedTuple):
    """What the houses of a group have in common."""

    has_mass: bool
    mass_gain_share: float
    setpoint_step: float
    noise: float
    """Standard deviation of one step's random drift [°C]."""
    lag_decay: float
    """The share of a switch that the thermostat has still to feel after one more step."""
    lag_mean: float
    """The same, as a mean over that step."""


class Drivers(NamedTuple):
    """What changes from step to step."""

    ambient: FloatArray
    heat_gain: FloatArray
    sun: FloatArray
    setpoint_shift: FloatArray
    unexplained: FloatArray
    output: FloatArray
    """The machine's, as a share of rated."""
    offset: FloatArray


class Devices(NamedTuple):
    """The state that is stepped in place."""

    temperature: FloatArray
    on: BoolArray
    waited: FloatArray
    mass: FloatArray
    felt: FloatArray
    """The mode as far as the thermostat has felt it, from 0 to 1."""


class Hardware(NamedTuple):
    """What follows from each house's parameters."""

    resistance: FloatArray
    """From the air to the ambient and the mass together [°C/kW]."""
    lift: FloatArray
    """How far running at the rated output moves the temperature that the air heads for [°C]."""
    step_decay: FloatArray
    lockout_decay: FloatArray
    mass_decay: FloatArray
    mass_resistance: FloatArray
    keys: Keys


class Workings(NamedTuple):
    """One step's values for each house. Temperatures are in °C."""

    own: FloatArray
    """How far the customer has moved the setpoint."""
    moved: FloatArray
    """How far the customer and the offset have moved the band."""
    obeyed: FloatArray
    """The cohort's command, if the device follows it."""
    gain: FloatArray
    """Heat from the sun and the household [kW]."""
    indoor_rise: FloatArray
    """The part of `resting` that is due to neither the ambient nor the mass."""
    ambient_weight: FloatArray
    resting: FloatArray
    """Where the air heads with the machine off."""
    sensed: FloatArray
    """The thermostat's reading, as if its band had not been moved."""
    spare: FloatArray
    strayed: FloatArray
    """Furthest outside the customer's own band so far."""
    switch: BoolArray
    chance: Counts


@compiled
def _workings(count: int) -> Workings:
    own, moved, obeyed, gain, rise, weight, resting, sensed, spare, strayed = [np.zeros(count) for _ in range(10)]
    switch, chance = np.zeros(count, np.bool_), np.empty(count, np.uint32)
    return Workings(own, moved, obeyed, gain, rise, weight, resting, sensed, spare, strayed, switch, chance)


@compiled
def _changes(series: FloatArray, step: int) -> bool:
    return step == 0 or series[step] != series[step - 1]


@compiled
def _feel_commands(firmware: Firmware, temperature: FloatArray, work: Workings) -> None:
    """Fill `work.spare` with how far a command has taken each room from its setpoint [°C]."""
    own, obeyed, discomfort, middle = work.own, work.obeyed, work.spare, (firmware.low + firmware.high) / 2
    # An offset is to blame for no more than its own size.
    for house in range(len(own)):
        discomfort[house] = min(abs(temperature[house] - own[house] - middle), abs(obeyed[house]))


@compiled
def _move_bands(firmware: Firmware, houses: Houses, online: BoolArray, offset: float, work: Workings) -> None:
    """Fill `work.moved`. With coarse setpoints each device rounds the offset at a point of its own."""
    own, moved, obeyed, rank, size = work.own, work.moved, work.obeyed, houses.rank, firmware.sensor_resolution
    if size > 0:
        most = np.floor(firmware.allowance / size + 1e-9)
        for house in range(len(own)):
            steps = min(max(np.floor(offset / size + rank[house] * 97 % 1), -most), most)
            moved[house] = own[house] + online[house] * size * steps
    else:
        for house in range(len(own)):
            moved[house] = own[house] + online[house] * offset
    for house in range(len(own)):
        moved[house] += obeyed[house]


@compiled
def _find_resting(
    building: Building,
    hardware: Hardware,
    houses: Houses,
    mass: FloatArray,
    drivers: Drivers,
    step: int,
    work: Workings,
) -> None:
    """Fill `work.resting`."""
    gain, indoor_rise, weight, resting = work.gain, work.indoor_rise, work.ambient_weight, work.resting
    if _changes(drivers.heat_gain, step) or _changes(drivers.sun, step) or _changes(drivers.unexplained, step):
        heat_gain, sun, unexplained = drivers.heat_gain[step], drivers.sun[step] / 1000, drivers.unexplained[step]
        gain_factor, aperture, usual, resistance = (
            houses.gain_factor,
            houses.aperture,
            houses.usual,
            hardware.resistance,
        )
        to_air = 1.0 - building.mass_gain_share
        for house in range(len(mass)):
            gain[house] = gain_factor[house] * heat_gain + aperture[house] * sun
        for house in range(len(mass)):
            indoor_rise[house] = resistance[house] * (to_air * gain[house] + unexplained) - weight[house] * usual[house]
    ambient = drivers.ambient[step]
    if building.has_mass:
        for house in range(len(mass)):
            resting[house] = indoor_rise[house] + mass[house] + weight[house] * (ambient - mass[house])
    else:
        for house in range(len(mass)):
            resting[house] = indoor_rise[house] + ambient


@compiled
def _draw_switches(
    firmware: Firmware,
    keys: Keys,
    online: BoolArray,
    on: BoolArray,
    sensed: FloatArray,
    chances: Counts,
    step: int,
    work: Workings,
) -> None:
    """Fill `work.switch` with the devices whose coin flip says to leave their mode."""
    switch, chance, bins = work.switch, work.chance, len(chances) // 2
    low, per_degree = firmware.low, bins / (firmware.high - firmware.low)
    for device in range(len(on)):
        position = min(max((sensed[device] - low) * per_degree, 0.0), bins - 1.0)
        chance[device] = np.int32(position) + bins * on[device]
    for device in range(len(on)):
        chance[device] = chances[chance[device]]
    for device in range(len(on)):
        draw = np.uint32(random_bits(keys[device], step, SWITCHING) >> np.uint64(33))
        switch[device] = online[device] & (draw < chance[device])


@compiled
def _guard(
    firmware: Firmware, hardware: Hardware, on: BoolArray, sensed: FloatArray, output: float, work: Workings
) -> None:
    """Refuse the switches that would take a device out of its band before its lockout ends."""
    low, high, lift, decay = firmware.low, firmware.high, hardware.lift, hardware.lockout_decay
    resting, moved, switch = work.resting, work.moved, work.switch
    for device in range(len(on)):
        target = resting[device] - moved[device] + (not on[device]) * output * lift[device]
        after = target + (sensed[device] - target) * decay[device]
        switch[device] &= (after >= low) & (after <= high)


@compiled
def _apply_thermostat(firmware: Firmware, devices: Devices, sensed: FloatArray, work: Workings) -> None:
    """Outside the band the thermostat decides, and within the lockout nothing does."""
    low, high, heating, paper_rule = firmware.low, firmware.high, firmware.heating, firmware.paper_rule
    on, waited, switch, lockout = devices.on, devices.waited, work.switch, firmware.lockout
    for device in range(len(on)):
        reading, warming = sensed[device], on[device] == heating
        forced = (warming & (reading >= high)) | ((not warming) & (reading <= low))
        chosen = (reading > low) & (reading < high) & switch[device]
        unlocked = waited[device] >= lockout - 1e-9
        switch[device] = (unlocked & (forced | chosen)) | (paper_rule & forced)


@compiled
def _feel_stages(building: Building, hardware: Hardware, stages: Stages, output: float, work: Workings) -> None:
    """Add the further stages' heat to `work.resting`, with the same lag as the first's."""
    heat, felt, resting, lift = stages.heat, stages.felt, work.resting, hardware.lift
    for house in range(len(heat)):
        unfelt = felt[house] - heat[house]
        resting[house] += (heat[house] + unfelt * building.lag_mean) * output * lift[house]
        felt[house] = heat[house] + unfelt * building.lag_decay


@compiled
def _warm(
    firmware: Firmware,
    building: Building,
    hardware: Hardware,
    rated_power: FloatArray,
    devices: Devices,
    output: float,
    work: Workings,
) -> float:
    """Run one step with `work.switch` applied. Returns the rated power of the machines that ran [kW]."""
    temperature, on, _, mass, felt = devices
    lift, step_decay, resting, switch, after = hardware.lift, hardware.step_decay, work.resting, work.switch, work.spare
    # Under the paper's rule a switch shows only when the step ends.
    at_once, power = not firmware.paper_rule, 0.0
    low, high, own, strayed = firmware.low, firmware.high, work.own, work.strayed
    if not (building.has_mass or building.lag_mean):
        # Most of a step's time goes on passes over the arrays, and one node needs only one.
        for house in range(len(on)):
            running = on[house] ^ (switch[house] & at_once)
            target = resting[house] + running * output * lift[house]
            reached = temperature[house] = target + (temperature[house] - target) * step_decay[house]
            strayed[house] = max(strayed[house], low + own[house] - reached, reached - own[house] - high)
            power += running * rated_power[house]
        return power
    for house in range(len(on)):
        share = 1.0 * (on[house] ^ (switch[house] & at_once))
        unfelt = felt[house] - share
        after[house] = share + unfelt * building.lag_mean
        felt[house] = share + unfelt * building.lag_decay
        power += share * rated_power[house]
    for house in range(len(on)):
        target = resting[house] + after[house] * output * lift[house]
        after[house] = target + (temperature[house] - target) * step_decay[house]
    to_mass, gain, resistance, decay = (
        building.mass_gain_share,
        work.gain,
        hardware.mass_resistance,
        hardware.mass_decay,
    )
    for house in range(len(on) if building.has_mass else 0):
        target = (temperature[house] + after[house]) / 2 + to_mass * gain[house] * resistance[house]
        mass[house] = target + (mass[house] - target) * decay[house]
    for house in range(len(on)):
        temperature[house] = after[house]
        place = after[house] - own[house]
        strayed[house] = max(strayed[house], low - place, place - high)
    return power


@compiled
def _add_noise(temperature: FloatArray, keys: Keys, step: int, deviation: float) -> None:
    """A sum of four uniform draws stands in for the normal, which a few steps' sum approaches closely."""
    mask = np.uint64(0xFFFF)
    for device in range(len(temperature)):
        bits = random_bits(keys[device], step, NOISE)
        total = (bits & mask) + (bits >> np.uint64(16) & mask) + (bits >> np.uint64(32) & mask)
        total += bits >> np.uint64(48)
        temperature[device] += deviation * np.sqrt(3.0) * (np.int32(total) / 65535.0 - 2.0)


@compiled
def _count_uncomfortable(firmware: Firmware, temperature: FloatArray, own: FloatArray) -> int:
    low, high = (firmware.low - DISCOMFORT, np.inf) if firmware.heating else (-np.inf, firmware.high + DISCOMFORT)
    found = 0
    for house in range(len(own)):
        place = temperature[house] - own[house]
        found += (place < low) | (place > high)
    return found


@compiled
def run_block(
    firmware: Firmware,
    building: Building,
    drivers: Drivers,
    chances: Counts,
    commands: Commands,
    staging: Staging,
    hardware: Hardware,
    houses: Houses,
    members: Members,
    devices: Devices,
    stages: Stages,
    temperature_edges: FloatArray,
    temperature_counts: IntArray,
    gap_counts: IntArray,
    uncomfortable_counts: IntArray,
    cohort_counts: FloatArray,
) -> tuple[FloatArray, FloatArray, int, int, float]:
    """Step the devices in place under `chances` [step, mode × bin], adding to those counts that are not empty.

    Returns the rated power running [kW] by step and stage, and each step's sum of temperatures [°C]; then the
    switches, the short cycles and how far any device strayed from its band [°C].
    """
    temperature, on, waited, mass, _ = devices
    count, steps, has_cohorts = len(on), len(drivers.ambient), commands.sent.shape[1] > 0
    power, warmth, work = np.zeros((steps, 3)), np.empty(steps), _workings(count)
    own, moved, switch, spare, resolution = work.own, work.moved, work.switch, work.spare, firmware.sensor_resolution
    work.ambient_weight[:] = houses.leak * hardware.resistance
    work.obeyed[:] = members.command * (members.minutes_opted_out == 0)
    bands_move = has_cohorts or drivers.offset.any() or drivers.setpoint_shift.any()
    sensed = work.sensed if bands_move or resolution > 0 else temperature
    delay, since_switch = (firmware.step, 0.0) if firmware.paper_rule else (0.0, firmware.step)
    minutes, lockout = firmware.step, firmware.lockout
    switches = short_cycles = 0
    commanded = has_cohorts
    for step in range(steps):
        shifted = _changes(drivers.setpoint_shift, step)
        if shifted:
            size, rank = building.setpoint_step, houses.rank
            mean_steps = drivers.setpoint_shift[step] / size
            for house in range(count):
                own[house] = size * np.floor(mean_steps + rank[house])
        if has_cohorts and (commanded or commands.sent[step].any()):
            commanded = not at_rest(commands, members, step)
            _feel_commands(firmware, temperature, work)
            obey(commands, members, hardware.keys, step, spare, work.obeyed)
        if shifted or commanded or _changes(drivers.offset, step):
            _move_bands(firmware, houses, members.online, drivers.offset[step], work)
        if resolution > 0:
            for house in range(count):
                sensed[house] = np.rint(temperature[house] / resolution) * resolution - moved[house]
        elif bands_move:
            for house in range(count):
                sensed[house] = temperature[house] - moved[house]
        _find_resting(building, hardware, houses, mass, drivers, step, work)

        if chances[step].any():
            _draw_switches(firmware, hardware.keys, members.online, on, sensed, chances[step], step, work)
            if firmware.guard:
                _guard(firmware, hardware, on, sensed, drivers.output[step], work)
        else:
            for house in range(count):
                switch[house] = False
        _apply_thermostat(firmware, devices, sensed, work)

        if len(gap_counts):
            tally_places(sensed, temperature_edges, temperature_counts[step])
            tally_gaps(waited, delay, switch, spare, gap_counts)
        if len(uncomfortable_counts):
            uncomfortable_counts[step] += _count_uncomfortable(firmware, temperature, own)
        total = 0.0
        for house in range(count):
            switches += switch[house]
            short_cycles += switch[house] & (waited[house] + delay < lockout - 1e-9)
            total += temperature[house]
        warmth[step] = total

        if len(stages.felt):
            power[step, 1], power[step, 2] = switch_stages(
                staging, stages, step, on ^ switch, sensed, houses.rated_power
            )
            _feel_stages(building, hardware, stages, drivers.output[step], work)
        power[step, 0] = _warm(firmware, building, hardware, houses.rated_power, devices, drivers.output[step], work)
        for house in range(count):
            on[house] ^= switch[house]
        for house in range(count):
            longer = waited[house] + minutes
            waited[house] = since_switch if switch[house] else longer
        if cohort_counts.shape[1]:
            count_running(members, on, cohort_counts[step])
        if building.noise > 0:
            _add_noise(temperature, hardware.keys, step, building.noise)
    return power, warmth, switches, short_cycles, work.strayed.max()
