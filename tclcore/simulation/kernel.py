"""The device rule and the exact thermal step, compiled for one block of devices."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.compiled import compiled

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
    ambient: float,
    heat_gain: float,
    chances: Counts,
    step: int,
    chance: Counts,
    draw: Counts,
    switch: BoolArray,
) -> None:
    """Fill `switch`, with `chance` and `draw` as scratch. The loops are short and branchless so that they vectorise."""
    low, high, heating, lockout, _, _, _, guard, paper_rule = firmware
    resistance, _, lift, _, lockout_decay, listens, key = hardware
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
        reading, running = sensed[device], on[device]
        target = ambient + resistance[device] * heat_gain + (not running) * lift[device]
        after = target + (reading - target) * lockout_decay[device]
        allowed = (not guard) | ((after >= low) & (after <= high))
        warming = running == heating
        forced = (warming & (reading >= high)) | ((not warming) & (reading <= low))
        chosen = (reading > low) & (reading < high) & listens[device] & allowed & (draw[device] < chance[device])
        unlocked = waited[device] >= lockout - 1e-9
        switch[device] = (unlocked & (forced | chosen)) | (paper_rule & forced)


@compiled
def _move(
    firmware: Firmware,
    hardware: Hardware,
    temperature: FloatArray,
    on: BoolArray,
    waited: FloatArray,
    ambient: float,
    heat_gain: float,
    switch: BoolArray,
    excursion: FloatArray,
) -> float:
    """Apply `switch` and run one step. Returns the power drawn [kW]."""
    low, high, _, _, minutes, _, _, _, paper_rule = firmware
    resistance, rated_power, lift, step_decay, _, _, _ = hardware
    # Under the paper's rule a switch shows only when the step ends.
    since_switch = 0.0 if paper_rule else minutes
    power = 0.0
    for device in range(len(on)):
        running = on[device] ^ (switch[device] & (not paper_rule))
        target = ambient + resistance[device] * heat_gain + running * lift[device]
        reached = target + (temperature[device] - target) * step_decay[device]
        temperature[device] = reached
        excursion[device] = max(excursion[device], low - reached, reached - high)
        power += running * rated_power[device]
    for device in range(len(on)):
        on[device] ^= switch[device]
        waited[device] = since_switch if switch[device] else waited[device] + minutes
    return power


@compiled
def run_block(
    firmware: Firmware,
    hardware: Hardware,
    temperature: FloatArray,
    on: BoolArray,
    waited: FloatArray,
    ambient: FloatArray,
    heat_gain: FloatArray,
    chances: Counts,
    temperature_edges: FloatArray,
    temperature_counts: IntArray,
    gap_counts: IntArray,
) -> tuple[FloatArray, int, int, float]:
    """Step the devices in place under `chances` [step, mode × bin], adding to the two histograms.

    Returns the power in each step [kW], the switches, the short cycles and the worst excursion [°C].
    Empty histograms are skipped.
    """
    count = len(on)
    power, excursion = np.empty(len(ambient)), np.zeros(count)
    rounded, gaps, switch = np.empty(count), np.empty(count + 1), np.empty(count, np.bool_)
    chance, draw = np.empty(count, np.uint32), np.empty(count, np.uint32)
    delay = firmware.step if firmware.paper_rule else 0.0
    resolution, slots = firmware.sensor_resolution, temperature_counts.shape[1]
    per_degree = 1 / (temperature_edges[1] - temperature_edges[0])
    switches = short_cycles = 0
    for step in range(len(ambient)):
        if resolution > 0:
            for device in range(count):
                rounded[device] = np.rint(temperature[device] / resolution) * resolution
        sensed = rounded if resolution > 0 else temperature
        outside, gain = ambient[step], heat_gain[step]
        _decide(firmware, hardware, sensed, on, waited, outside, gain, chances[step], step, chance, draw, switch)
        if slots:
            for device in range(count):
                position = (temperature[device] - temperature_edges[0]) * per_degree
                temperature_counts[step, np.uint32(min(max(position, 0.0), slots - 1.0))] += 1
            switched = 0
            for device in range(count):
                gaps[np.uint32(switched)] = waited[device]
                switched += switch[device]
            for gap in gaps[:switched]:
                gap_counts[min(int(gap + delay + 1e-9), len(gap_counts) - 1)] += 1
        for device in range(count):
            switches += switch[device]
            short_cycles += switch[device] & (waited[device] + delay < firmware.lockout - 1e-9)
        power[step] = _move(firmware, hardware, temperature, on, waited, outside, gain, switch, excursion)
        if firmware.noise > 0:
            _add_noise(temperature, hardware.key, step, firmware.noise)
    return power, switches, short_cycles, excursion.max()
