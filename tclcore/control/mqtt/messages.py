"""The meter, the signal and the trim, as MQTT messages. docs/reference/protocol.md has their forms."""

import json
import math
from datetime import datetime

import pandas as pd

from tclcore.archive.commands import utc_text
from tclcore.fleet.policy import TRIM_STEPS
from tclcore.settings.root import Settings

LONGEST_BYTES = 1024
# Weather and the spread of real machines can take a fleet past its rated power, but not this far.
_MOST_OF_RATED = 1.5
_OLDEST_METER_SECONDS = 300
_EARLIEST_SIGNAL_SECONDS = 60


class Unusable(Exception):
    """A message to ignore. `kind` is a word or two for its fault; neither text quotes the payload."""

    def __init__(self, kind: str, detail: str) -> None:
        super().__init__(f"it is {kind}: {detail}")
        self.kind = kind


def trim_message(start: int, step_seconds: int, groups: dict[str, dict[str, float]]) -> bytes:
    """For the step from `start` [Unix seconds]."""
    first, last = (utc_text(pd.Timestamp(start + n * step_seconds, unit="s", tz="UTC")) for n in (0, TRIM_STEPS))
    return json.dumps({"time": first, "valid_until": last, "groups": groups}, allow_nan=False).encode()


def _parse(payload: bytes) -> tuple[float, float]:
    if len(payload) > LONGEST_BYTES:
        raise Unusable("oversized", f"{len(payload):,} bytes, and the limit is {LONGEST_BYTES:,}")
    try:
        message = json.loads(payload)
        time, power = datetime.fromisoformat(message["time"]), message["power"]
        if time.tzinfo and type(power) in (int, float) and math.isfinite(power):
            return time.timestamp(), float(power)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        pass
    raise Unusable("malformed", 'expected {"time": "2026-07-15T16:00:00Z", "power": 41.5}, with a zone and a number')


class Inbox:
    """The meter's readings and the signals that wait for their step. Times are in Unix seconds."""

    def __init__(self, settings: Settings) -> None:
        self._step = settings.plan.step_seconds
        self._capacity = settings.capacity
        self._further_stages = sum(g.count * (g.second_stage_power + g.backup_power) for g in settings.fleet) / 1000
        self._meter_life = self._step + max(_OLDEST_METER_SECONDS, 3 * self._step)
        self._waiting: dict[str, dict[int, float]] = {"meter": {}, "signal": {}}
        self._used = {"meter": -math.inf, "signal": -math.inf}

    def _last_used(self, topic: str, now: float) -> float:
        """The newest step whose message is spent. One still to come shows a wrong clock, and blocks nothing."""
        return self._used[topic] if self._used[topic] <= now + self._step else -math.inf

    def put(self, topic: str, payload: bytes, now: float) -> None:
        """Keep a `meter` or `signal` message for the step that its time falls in, or raise Unusable."""
        time, power = _parse(payload)
        start = int(time // self._step * self._step)
        step = self._step
        if topic == "meter":
            behind, ahead = self._meter_life, 0
            least, most = 0.0, _MOST_OF_RATED * (self._capacity + self._further_stages)
        else:
            behind, ahead = step, max(_EARLIEST_SIGNAL_SECONDS, 2 * step)
            least, most = -self._capacity, self._capacity
        if start > now + ahead:
            raise Unusable("from the future", f"its step starts in {start - now:,.0f} s. Check the sender's clock")
        if start <= now - behind or start <= self._last_used(topic, now):
            raise Unusable("stale", f"its step started {now - start:,.0f} s ago, and the regulator has moved on")
        if not least <= power <= most:
            raise Unusable("impossible", f"{power:.6g} MW for a fleet rated at {self._capacity:g} MW. Check its unit")
        self._waiting[topic][start] = power
        # While no step takes them, they must not pile up.
        self._waiting[topic] = {at: each for at, each in self._waiting[topic].items() if at > now - behind - step}

    def take_meter(self, start: int) -> tuple[int, float] | None:
        """The newest unused reading of a step before `start`, and that step's start."""
        oldest = max(self._last_used("meter", start), start - self._step - self._meter_life)
        newest = max((each for each in self._waiting["meter"].items() if oldest < each[0] < start), default=None)
        if newest:
            self._used["meter"] = newest[0]
        return newest

    def take_signal(self, start: int) -> float:
        """The signal [MW] for the step from `start`; 0 if none came."""
        self._used["signal"] = start
        return self._waiting["signal"].get(start, 0.0)
