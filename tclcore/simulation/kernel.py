"""The device rule and the exact thermal step, compiled for one block of devices."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.compiled import compiled
from tclcore.fleet.houses import Houses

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
    noise: float
    """Standard deviation of one step's random drift."""
    sensor_resolution: float
    guard: bool
    paper_rule: bool


class Building(NamedTuple):
    """What the houses of a group have in common, beyond their firmware."""

    mass_gain_share: float
    setpoint_step: float
    allowance: float
    """A house is comfortable this far beyond its own band [°C]."""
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
    """The state that is stepped in place. The last three are empty for devices that are not in houses."""

    temperature: FloatArray
    on: BoolArray
    waited: FloatArray
    mass: FloatArray
    mass_decay: FloatArray
    felt: FloatArray
    """The mode as far as the thermostat has felt it, from 0 to 1."""


class Hardware(NamedTuple):
    """What differs from device to device."""

    resistance: FloatArray
    rated_power: FloatArray
    lift: FloatArray
    step_decay: FloatArray
    lockout_decay: FloatArray
    listens: BoolArray
    key: NDArray[np.uint64]
    """Each device's own random stream, so that results do not depend on how work is shared out."""


@compiled
def _random_bits(key: np.uint64, counter: int) -> np.uint64:
    """The SplitMix64 generator, evaluated at any position of its stream."""
    bits = key + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@compiled
def _add_noise(temperature: FloatArray, key: NDArray[np.uint64], step: int, deviation: float) -> None:
    """A sum of four uniform draws stands in for the normal, which a few steps' sum approaches closely."""
    mask = np.uint64(0xFFFF)
    for device in range(len(temperature)):
        bits = _random_bits(key[device], 2 * step + 1)
        total = (bits & mask) + (bits >> np.uint64(16) & mask) + (bits >> np.uint64(32) & mask)
        total += bits >> np.uint64(48)
        temperature[device] += deviation * np.sqrt(3.0) * (np.int64(total) / 65535.0 - 2.0)


@compiled
def _decide(
    firmware: Firmware,
    hardware: Hardware,
    sensed: FloatArray,
    on: BoolArray,
    waited: FloatArray,
    resting: FloatArray,
    output: float,
    chances: Counts,
    step: int,
    chance: Counts,
    draw: Counts,
    switch: BoolArray,
) -> None:
    """Fill `switch`, with `chance` and `draw` as scratch. The loops are short and branchless so that they vectorise."""
    low, high, heating, lockout, _, _, _, guard, paper_rule = firmware
    _, _, lift, _, lockout_decay, listens, key = hardware
    bins = len(chances) // 2
    per_degree = bins / (high - low)
    for device in range(len(on)):
        position = min(max((sensed[device] - low) * per_degree, 0.0), bins - 1.0)
        chance[device] = np.int32(position) + bins * on[device]
    for device in range(len(on)):
        chance[device] = chances[chance[device]]
    for device in range(len(on)):
        draw[device] = _random_bits(key[device], 2 * step) >> np.uint64(33)
    for device in range(len(on)):
        switch[device] = listens[device] & (draw[device] < chance[device])
    for device in range(len(on) if guard else 0):
        target = resting[device] + (not on[device]) * output * lift[device]
        after = target + (sensed[device] - target) * lockout_decay[device]
        switch[device] &= (after >= low) & (after <= high)
    for device in range(len(on)):
        reading, warming = sensed[device], on[device] == heating
        forced = (warming & (reading >= high)) | ((not warming) & (reading <= low))
        chosen = (reading > low) & (reading < high) & switch[device]
        unlocked = waited[device] >= lockout - 1e-9
        switch[device] = (unlocked & (forced | chosen)) | (paper_rule & forced)


@compiled
def _move(
    firmware: Firmware,
    hardware: Hardware,
    temperature: FloatArray,
    on: BoolArray,
    resting: FloatArray,
    switch: BoolArray,
    excursion: FloatArray,
) -> float:
    """Run one step with `switch` applied. Returns the power drawn [kW]."""
    low, high, _, _, _, _, _, _, paper_rule = firmware
    _, rated_power, lift, step_decay, _, _, _ = hardware
    power = 0.0
    for device in range(len(on)):
        # Under the paper's rule a switch shows only when the step ends.
        running = on[device] ^ (switch[device] & (not paper_rule))
        target = resting[device] + running * lift[device]
        reached = target + (temperature[device] - target) * step_decay[device]
        temperature[device] = reached
        excursion[device] = max(excursion[device], low - reached, reached - high)
        power += running * rated_power[device]
    return power


@compiled
def _sense_houses(
    building: Building,
    hardware: Hardware,
    houses: Houses,
    mass: FloatArray,
    drivers: Drivers,
    step: int,
    resolution: float,
    readings: FloatArray,
    scratch: FloatArray,
) -> None:
    """Fill `scratch` with each house's reading and resting temperature, as seen from the group's band, then with
    how far its customer and the offset have moved its band, and its heat gain.
    """
    sensed, resting, own, moved, gain = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    leak, coupling, _, _, _, gain_factor, aperture, usual, rank = houses
    resistance, _, _, _, _, listens, _ = hardware
    offset, size, to_air = drivers.offset[step], building.setpoint_step, 1.0 - building.mass_gain_share
    ambient, heat_gain, sun = drivers.ambient[step], drivers.heat_gain[step], drivers.sun[step] / 1000
    changes, unexplained = drivers.setpoint_shift[step] / size, drivers.unexplained[step]
    for house in range(len(mass)):
        own[house] = size * np.floor(changes + rank[house])
    if resolution > 0:
        # Each rounds the offset at a point of its own, which the rank's low digits give.
        for house in range(len(mass)):
            moved[house] = own[house] + listens[house] * resolution * np.floor(
                offset / resolution + rank[house] * 97 % 1
            )
    else:
        for house in range(len(mass)):
            moved[house] = own[house] + listens[house] * offset
    for house in range(len(mass)):
        gain[house] = gain_factor[house] * heat_gain + aperture[house] * sun
    for house in range(len(mass)):
        heat = leak[house] * (ambient - usual[house]) + coupling[house] * mass[house] + to_air * gain[house]
        resting[house] = resistance[house] * (heat + unexplained) - moved[house]
    for house in range(len(mass)):
        sensed[house] = readings[house] - moved[house]


@compiled
def _move_houses(
    firmware: Firmware,
    building: Building,
    hardware: Hardware,
    mass_resistance: FloatArray,
    devices: Devices,
    output: float,
    scratch: FloatArray,
    switch: BoolArray,
    excursion: FloatArray,
) -> float:
    """As `_move`, with the lag and the mass."""
    _, rated_power, lift, step_decay, _, _, _ = hardware
    temperature, on, _, mass, mass_decay, felt = devices
    after, resting, own, moved, gain = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    to_mass, _, allowance, lag_decay, lag_mean = building
    low, high, power = firmware.low - allowance, firmware.high + allowance, 0.0
    for house in range(len(on)):
        running = 1.0 * (on[house] ^ switch[house])
        after[house] = running + (felt[house] - running) * lag_mean
        felt[house] = running + (felt[house] - running) * lag_decay
        power += running * rated_power[house]
    for house in range(len(on)):
        target = resting[house] + moved[house] + after[house] * output * lift[house]
        after[house] = target + (temperature[house] - target) * step_decay[house]
    for house in range(len(on)):
        target = (temperature[house] + after[house]) / 2 + to_mass * gain[house] * mass_resistance[house]
        mass[house] = target + (mass[house] - target) * mass_decay[house]
    for house in range(len(on)):
        temperature[house] = after[house]
        excursion[house] = max(excursion[house], low + own[house] - after[house], after[house] - own[house] - high)
    return power


@compiled
def _tally(
    temperature: FloatArray,
    edges: FloatArray,
    temperature_counts: IntArray,
    waited: FloatArray,
    delay: float,
    switch: BoolArray,
    gaps: FloatArray,
    gap_counts: IntArray,
) -> None:
    """Add one step to the two histograms, with `gaps` as scratch."""
    per_degree, slots, switched = 1 / (edges[1] - edges[0]), len(temperature_counts), 0
    for device in range(len(switch)):
        position = (temperature[device] - edges[0]) * per_degree
        temperature_counts[np.uint32(min(max(position, 0.0), slots - 1.0))] += 1
    for device in range(len(switch)):
        gaps[np.uint32(switched)] = waited[device]
        switched += switch[device]
    for gap in gaps[:switched]:
        gap_counts[min(int(gap + delay + 1e-9), len(gap_counts) - 1)] += 1


@compiled
def run_block(
    firmware: Firmware,
    building: Building,
    hardware: Hardware,
    houses: Houses,
    devices: Devices,
    drivers: Drivers,
    chances: Counts,
    temperature_edges: FloatArray,
    temperature_counts: IntArray,
    gap_counts: IntArray,
) -> tuple[FloatArray, FloatArray, int, int, float]:
    """Step the devices in place under `chances` [step, mode × bin], adding to the two histograms unless they are empty.

    Returns each step's rated power running [kW] and its sum of temperatures [°C], then the switches, the short
    cycles and the worst excursion [°C].
    """
    temperature, on, waited, mass, _, _ = devices
    count, steps, in_houses = len(on), len(drivers.ambient), len(mass) > 0
    power, warmth, excursion = np.empty(steps), np.empty(steps), np.zeros(count)
    rounded, gaps, switch = np.empty(count), np.empty(count + 1), np.empty(count, np.bool_)
    chance, draw, scratch = np.empty(count, np.uint32), np.empty(count, np.uint32), np.empty((5, count))
    resting, resistance, mass_resistance = scratch[1], hardware.resistance, 1 / np.maximum(houses.coupling, 1e-9)
    minutes, resolution = firmware.step, firmware.sensor_resolution
    delay, since_switch = (minutes, 0.0) if firmware.paper_rule else (0.0, minutes)
    switches = short_cycles = 0
    for step in range(steps):
        if resolution > 0:
            for device in range(count):
                rounded[device] = np.rint(temperature[device] / resolution) * resolution
        sensed, output = rounded if resolution > 0 else temperature, drivers.output[step]
        if in_houses:
            _sense_houses(building, hardware, houses, mass, drivers, step, resolution, sensed, scratch)
            sensed = scratch[0]
        else:
            ambient, heat_gain = drivers.ambient[step], drivers.heat_gain[step]
            for device in range(count):
                resting[device] = ambient + resistance[device] * heat_gain
        _decide(firmware, hardware, sensed, on, waited, resting, output, chances[step], step, chance, draw, switch)
        if len(gap_counts):
            placed = sensed if in_houses else temperature
            _tally(placed, temperature_edges, temperature_counts[step], waited, delay, switch, gaps, gap_counts)
        total = 0.0
        for device in range(count):
            switches += switch[device]
            short_cycles += switch[device] & (waited[device] + delay < firmware.lockout - 1e-9)
            total += temperature[device]
        warmth[step] = total
        if in_houses:
            power[step] = _move_houses(
                firmware, building, hardware, mass_resistance, devices, output, scratch, switch, excursion
            )
        else:
            power[step] = _move(firmware, hardware, temperature, on, resting, switch, excursion)
        for device in range(count):
            on[device] ^= switch[device]
        for device in range(count):
            longer = waited[device] + minutes
            waited[device] = since_switch if switch[device] else longer
        if firmware.noise > 0:
            _add_noise(temperature, hardware.key, step, firmware.noise)
    return power, warmth, switches, short_cycles, excursion.max()
