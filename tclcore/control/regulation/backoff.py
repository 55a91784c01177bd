"""Noticing that the regulator swings the fleet, and backing off.

A regulator that works keeps the miss small, or at least steady where the fleet has nothing left. One whose meter is
later than it thinks, or whose fleet answers more strongly than the plan says, makes the miss swing. In just those
cases no model can tell what the fleet would have done alone, so the swing itself is the evidence.
"""

import math

_CAUSE = "the fleet swings under its corrections. Check whether the meter is late, and give each reading its true time"
# At each level of caution: the time over which a miss is corrected [s], and what to tell the operator.
_LEVELS = (
    (0.0, None),
    (300.0, f"The regulator has backed off to slow corrections, because {_CAUSE}."),
    (math.inf, f"The regulator has backed off and corrects nothing for now, because {_CAUSE}."),
)
# A miss is corrected over this share of the time by which the meter is late, at least.
_BY_LATENESS = 0.3
# The swing is what is left of the miss between these two times [s]: quicker is noise, and slower is weather.
_QUICK_SECONDS, _SLOW_SECONDS = 90, 1200
# The swing's RMS is taken over this time [s].
_JUDGED_SECONDS = 600
# An RMS swing of more than this share of rated power is too much, beyond the devices' coin flips.
_MOST_SWING = 0.012
# So many times that, if the meter has lately seemed prompt. The regulator then damps a surge better than none would.
_IF_PROMPT = 3
# The time before the regulator tries less caution [s]. It doubles with each try that fails.
_FIRST_WAIT, _LONGEST_WAIT = 3600.0, 8 * 3600.0


def _smoothed(mean: float, value: float, seconds: float, memory: float) -> float:
    """An exponential `mean` with the time constant `memory` [s], after `value` has held for `seconds`."""
    return value + (mean - value) * math.exp(-seconds / memory)


class Backoff:
    """How hard the regulator may correct a fleet of `capacity` [MW] and so many `devices`."""

    def __init__(self, capacity: float, devices: int) -> None:
        self._most_swing = capacity * math.hypot(_MOST_SWING, 0.5 / math.sqrt(devices))
        self._level = 0
        self._wait = _FIRST_WAIT
        self._changed_at = -math.inf
        self._trying = False
        self._late_at = -math.inf
        # The last miss [MW] and its time [Unix s].
        self._time = math.nan
        self._miss = 0.0
        # Exponential means: a quick and a slow one of the miss, one of its lasting part, and one of the swing squared.
        self._quick = 0.0
        self._slow = 0.0
        self._lasting_miss = 0.0
        self._mean_square = 0.0

    @property
    def reason(self) -> str | None:
        """Why the regulator has backed off, if it has."""
        return _LEVELS[self._level][1]

    def share_corrected(self, step_seconds: float, late_steps: float = 0.0) -> float:
        """The share of the miss to correct in one step, if the meter will show the result `late_steps` late."""
        return 1 / (1 + _BY_LATENESS * late_steps + _LEVELS[self._level][0] / step_seconds)

    def observe(self, time: float, miss: float, lasting: float = 0.0, seems_late: bool = True) -> None:
        """Take the `miss` that the meter showed at `time` [Unix s], and the `lasting` one that is being mended [MW]."""
        if seems_late:
            self._late_at = time
        seconds, change = time - self._time, miss - self._miss
        self._time = time
        self._miss = miss
        if not 0 < seconds <= _SLOW_SECONDS:
            self._quick = self._slow = miss
            return
        self._quick = _smoothed(self._quick, miss, seconds, _QUICK_SECONDS)
        self._slow = _smoothed(self._slow, miss, seconds, _SLOW_SECONDS)
        # A miss on its way from its slow mean to zero is being mended.
        swing = self._quick - sorted([0, self._quick, self._slow])[1]
        # This is twice the variance that a meter's noise leaves in the quick mean.
        noise = change**2 * math.tanh(seconds / _QUICK_SECONDS / 2)
        self._mean_square = _smoothed(self._mean_square, swing**2 - noise, seconds, _JUDGED_SECONDS)
        # A swing that is smaller than the miss that is mended still leaves the fleet better off.
        self._lasting_miss = _smoothed(self._lasting_miss, lasting, seconds, _SLOW_SECONDS)
        prompt = time - self._late_at > _SLOW_SECONDS and not self._level
        most = max(self._most_swing * (_IF_PROMPT if prompt else 1), abs(self._lasting_miss))
        if self._mean_square > most**2 and self._level + 1 < len(_LEVELS):
            self._wait = min(2 * self._wait, _LONGEST_WAIT) if self._trying else self._wait
            self._move(+1, time)
        elif time - self._changed_at >= self._wait:
            if self._level:
                self._move(-1, time)
            else:
                self._wait, self._trying = _FIRST_WAIT, False

    def _move(self, levels: int, time: float) -> None:
        self._level += levels
        self._trying = levels < 0
        self._changed_at = time
        self._mean_square = 0.0
