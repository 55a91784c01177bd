"""The rules that judge a meter, for plans, reports and the regulator alike. Powers are in MW."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray
from tclcore.settings.fleet import DeviceGroup

#: A real fleet's power never stays the same for so long [s].
STUCK_SECONDS = 900
_STUCK_READINGS = 3
# Shares of the fleet's rated power: more than any fleet draws in any weather, and too little to matter.
_IMPOSSIBLE, _SLIGHT = 2.0, 0.05
# A reading this many times below the expected power is no error of the model's.
_FAR_BELOW = 5
# In a minute, a fleet's miss changes by less than this share of its rated power, or than this share of its power.
_JUMP_OF_RATED, _JUMP_OF_POWER = 0.025, 0.08
# These grow with the root of the time between two readings, up to this time [s].
_LONGEST_GAP = 600
# A jump is also beyond this many times the RMS change of the miss, which is taken over so many readings.
_JUMP_DEVIATIONS, _NOISE_READINGS = 5, 30
_FEWEST_FOR_NOISE = 6
# A fleet's answer to a command settles in about this time [s].
_ANSWER_SECONDS = 240
# A command of so many times the least jump is an event's edge.
_EDGE = 1.5
# After a jump, the meter is judged by its readings of this last stretch [s].
_JUDGED_SECONDS = 600
# In hindsight, a jump upwards that was over within this time [s] may well have been the fleet's own rebound.
_REBOUND_SECONDS = 3600
# A fleet is of another size than its settings if its meter is beyond this factor from them, and further than a wrong
# forecast takes it: so much of its rated power in an hour's mean, and in a long one.
_SIZE_FACTOR = 1.3
_WRONG_HOUR, _WRONG_DAY = 0.08, 0.04
# Devices indoors need no forecast, and are let off only this share of that.
_INDOORS = 0.4
# A home's other loads [kW] are usually more than the first of these, and hardly ever less than the second. A poor
# forecast or a wrong model adds less than that, or adds it only for some hours.
_USUAL_OTHER_LOAD = 0.45
_LEAST_OTHER_LOAD = 0.25
# More than this is a wrong unit.
_MOST_OTHER_LOAD = 10.0
_LEAST_HOURS = 0.4

#: Where a plan remembers the meter over what was expected, while it distrusts the meter after a jump; otherwise 1.
SCALE_KEY = "meter/scale"
JUMPED = "jumped to a level that the fleet cannot have gone to; check that it still covers these devices, and no others"


def _by_chance(capacity: float, devices: float) -> float:
    """The least power [MW] that shows a fault. A few devices may by chance all be off, or all stay as they are."""
    return capacity * max(_SLIGHT, 2 / devices**0.5)


def too_low(metered: Any, expected: Any, capacity: float, devices: float = math.inf) -> Any:
    """Whether a reading, or each of an array, is further below what is `expected` than a model can err."""
    far_below = (metered < expected / _FAR_BELOW) & (expected - metered > _by_chance(capacity, devices))
    return far_below | (metered < -_SLIGHT * capacity)


def out_of_range(metered: Any, expected: Any, capacity: float, devices: float = math.inf) -> dict[str, Any]:
    """Whether a reading, or each of an array, cannot be this fleet's in MW, by cause."""
    # Second stages and backup heat take a fleet well past its rated power, but then that is expected.
    too_high = metered > _IMPOSSIBLE * np.fmax(capacity, expected)
    return {
        f"is far above the fleet's rated {capacity:.4g} MW; check meter.unit": too_high,
        "is far below what the fleet should draw; check meter.unit": too_low(metered, expected, capacity, devices),
    }


class JumpWatch:
    """Tells, reading by reading, whether a meter has lost or gained a part of what it covers, such as a feeder.

    Weather and a wrong model move the miss slowly, so a sudden change that nobody asked for is the meter's. The meter
    is then distrusted for as long as it stays nearer to its new scale than to what is expected.
    """

    def __init__(self, capacity: float, devices: float = math.inf, noise: float = 0.0, scale: float = 1.0) -> None:
        """`noise` is the miss's RMS change from one reading to the next, and `scale` what an earlier jump has left."""
        self._capacity = capacity
        self._coin_flips = 0.5 * capacity / devices**0.5
        self._noise_squared = noise**2
        self._last: tuple[float, float, float] | None = None
        self._commanded = 0.0
        self._scale = scale
        # Fading sums, since the jump, of the miss and of the miss that the new scale would give.
        self._seen = 0.0
        self._foreseen = 0.0

    def assume_right(self, expected: float) -> None:
        """Have the first reading judged too, as if one long before it had been `expected`."""
        self._last = self._last or (-math.inf, expected, expected)

    def distrusts(self, time: float, metered: float, expected: float, pushed: float = 0.0) -> bool:
        """Take the reading for `time` [Unix s], and say whether to set it aside.

        `pushed` is the power that a regulator is trying to add. Idle devices that have resisted may all start at once.
        """
        last_time, last_metered, last_expected = self._last or (time, metered, expected)
        self._last = time, metered, expected
        miss, last_miss = metered - expected, last_metered - last_expected
        jump = miss - last_miss
        least = max(_JUMP_OF_RATED * self._capacity, _JUMP_OF_POWER * last_metered)
        least *= math.sqrt(min(max(time - last_time, 60), _LONGEST_GAP) / 60)
        least = max(least, _JUMP_DEVIATIONS * max(self._coin_flips, math.sqrt(self._noise_squared)))
        # A fleet may well answer a command by half as much more or less than expected, and take minutes over it.
        self._commanded = self._commanded * math.exp((last_time - time) / _ANSWER_SECONDS) + expected - last_expected
        commanded = max(self._commanded, expected - last_expected, key=abs)
        # At an event's edge it may shed twice as much, or rebound by any amount, which a report must not hide.
        at_edge = abs(commanded) > _EDGE * least and commanded * jump > 0 and jump > -abs(commanded) - least
        least += 0.5 * abs(commanded)
        least += 2 * max(pushed, 0) * (jump > 0)
        self._noise_squared += (min(abs(jump), least) ** 2 - self._noise_squared) / _NOISE_READINGS
        if min(abs(jump), abs(metered - last_metered)) > least and not at_edge:
            if self._scale != 1 and jump * (self._scale - 1) < 0 and abs(jump) > abs(self._scale - 1) * expected / 2:
                self._scale = 1.0
            # A late meter that catches up with a command jumps too, but towards what is expected.
            elif expected > 0 and abs(miss) > max(least, abs(last_miss)):
                self._scale = 1 + jump / expected if self._scale == 1 else metered / expected
                self._seen = self._foreseen = 0.0
        if self._scale != 1:
            kept, foreseen = math.exp((last_time - time) / _JUDGED_SECONDS), (self._scale - 1) * expected
            self._seen = kept * self._seen + miss
            self._foreseen = kept * self._foreseen + foreseen
            # While the fleet draws little, a right meter cannot be told from a wrong one.
            if abs(foreseen) > _JUMP_OF_RATED * self._capacity and self._seen / self._foreseen < 1 / 3:
                self._scale = 1.0
        return self._scale != 1


def _after_jumps(
    metered: FloatArray, expected: FloatArray, capacity: float, step_seconds: float, devices: float, scale: float
) -> BoolArray:
    """The steps in which a JumpWatch distrusts the meter, but for spells that soon end by themselves."""
    reading = np.cumsum(np.diff(metered, prepend=np.nan) != 0) - 1
    steps = np.bincount(reading)
    first = np.cumsum(steps) - steps
    expected = np.bincount(reading, expected) / steps
    known = np.flatnonzero(~np.isnan(metered[first] + expected))
    distrusted = np.zeros(len(steps), bool)
    if len(known):
        powers = metered[first][known], expected[known]
        # The median of a normal variable's size is 0.674 of its RMS, and a jump does not move it.
        noise = np.median(np.abs(np.diff(powers[0] - powers[1]))) / 0.674 if len(known) >= _FEWEST_FOR_NOISE else 0.0
        watch = JumpWatch(capacity, devices, float(noise), scale)
        rows = np.column_stack([step_seconds * first[known], *powers]).tolist()
        distrusted[known] = [watch.distrusts(*row) for row in rows]
        spell = np.cumsum(np.diff(distrusted[known], prepend=False))
        above = np.bincount(spell, powers[0] - powers[1]) > 0
        seconds = np.bincount(spell, steps[known]) * step_seconds
        lasting = (seconds >= np.where(above, _REBOUND_SECONDS, _JUDGED_SECONDS))[spell]
        distrusted[known] &= lasting | (spell == spell[-1])
    return distrusted[reading]


def implausible(
    metered: FloatArray,
    expected: FloatArray,
    capacity: float,
    step_seconds: float,
    interval_seconds: float,
    devices: float = math.inf,
    scale: float = 1.0,
) -> dict[str, BoolArray]:
    """The steps to set aside, by their cause. No step has two causes.

    `metered` and `expected` have a power for each step, or NaN where it is not known. `interval_seconds` is the time
    that one reading covers, and the fleet has `capacity` [MW] in so many `devices`. A meter that jumped before
    these steps was last seen at `scale` times what was expected.
    """
    causes = out_of_range(metered, expected, capacity, devices)
    metered = np.where(np.any(list(causes.values()), axis=0), np.nan, metered)
    runs = np.cumsum(np.diff(metered, prepend=np.nan) != 0)
    lasted = np.bincount(runs)[runs] * step_seconds
    stuck = lasted >= max(STUCK_SECONDS, _STUCK_READINGS * interval_seconds)
    stuck &= metered > _by_chance(capacity, devices)
    jumped = _after_jumps(np.where(stuck, np.nan, metered), expected, capacity, step_seconds, devices, scale)
    return causes | {"is stuck at one value": stuck, JUMPED: jumped}


def doubt_about_size(metered: float, stated: float, hours: float, fleet: Sequence[DeviceGroup]) -> str | None:
    """A warning if the meter's mean over so many `hours` is far from what the fleet of the settings would draw."""
    capacity = sum(group.capacity * (1 if group.ambient is None else _INDOORS) for group in fleet)
    least = capacity * max(_WRONG_HOUR / max(hours, 0.1) ** 0.25, _WRONG_DAY)
    if abs(metered - stated) < least or stated <= 0 or 1 / _SIZE_FACTOR < metered / stated < _SIZE_FACTOR:
        return None
    return (
        f"The meter reads {metered / stated:.0%} of what the fleet of the settings would draw in this weather. If the "
        f"fleet is {'smaller' if metered < stated else 'larger'} than they say, so is every shed that it delivers. "
        "Check fleet.count, fleet.rated_power and what the meter covers, or run `tclplan fit`."
    )


def doubt_about_cover(excess: FloatArray, homes: float, hours: float, section: str = "meter") -> str | None:
    """A warning if a meter is steadily above what the devices of so many `homes` should draw, by a home's other load.

    `excess` is by how much [MW], in steps that last so many `hours` in all. `section` has the key `covers`.
    """
    if hours < _LEAST_HOURS:
        return None
    least, usual = np.quantile(1000 * excess / homes, [0.1, 0.5])
    if least < _LEAST_OTHER_LOAD or not _USUAL_OTHER_LOAD <= usual <= _MOST_OTHER_LOAD:
        return None
    return (
        f"The meter reads {usual:.2g} kW a home more than the devices should draw, as if it covered whole homes. If "
        f'it does, set {section}.covers = "homes". If not, check fleet.count, or set {section}.covers = "devices".'
    )


def in_words(cause: str, steps: BoolArray, times: pd.DatetimeIndex, step: pd.Timedelta) -> str:
    """The warning for the `steps` that were set aside for one of the causes of `implausible`."""
    first, end = times[steps][0], times[steps][-1] + step
    until = f"{end:%H:%M}" if end - first < pd.Timedelta(days=1) else f"{end:%Y-%m-%d %H:%M}"
    return f"The meter from {first:%Y-%m-%d %H:%M} to {until} UTC was set aside: it {cause}."
