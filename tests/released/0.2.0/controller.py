"""A reference device controller: the device rule, from policy.json and the trim, with the standard library alone."""

import bisect
import math
import random
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime

RULES = ("default", "own-band")
LET_GO_RATE = 0.2  # °C/h
LONGEST_TRIM_STEPS = 5
# Whatever a message that is not as documented can raise. It then counts as absent.
MALFORMED = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)


def _within(value: float, limit: float) -> float:
    if not math.isfinite(value):
        raise ValueError("not a number")
    return max(-limit, min(limit, value))


def _current(broadcast: dict | None, group: str, now: datetime) -> tuple[dict, int, float] | None:
    """The group's table in the policy for `now`, its row, and the length of a step [s]."""
    for policy in broadcast["policies"] if broadcast and broadcast["format_version"] == 1 else ():
        current = datetime.fromisoformat(policy["valid_from"]) <= now < datetime.fromisoformat(policy["valid_until"])
        if current and policy["status"] == "published" and policy["rule"] in RULES and group in policy["groups"]:
            step = int((now - datetime.fromisoformat(policy["first_step"])).total_seconds() // policy["step_seconds"])
            return policy["groups"][group], step, policy["step_seconds"]
    return None


def chance_to_switch(broadcast: dict | None, group: str, now: datetime, on: bool, temperature: float) -> float:
    """What the parsed policy.json gives at a temperature of the group's band. With no current policy it is 0."""
    with suppress(*MALFORMED):
        if found := _current(broadcast, group, now):
            table, step, _ = found
            slot = bisect.bisect_right(table["bin_edges"][1:-1], temperature)
            chance = table["switch_probability"]["on" if on else "off"][step][slot]
            return chance if 0 <= chance <= 1 else 0.0
    return 0.0


def _orders(broadcast: dict | None, trim: dict | None, group: str, now: datetime) -> tuple[float, ...] | None:
    """The offset, the tilt and the limits of the group's band. With no policy, as after a release, no trim counts."""
    with suppress(*MALFORMED):
        if found := _current(broadcast, group, now):
            table, step, seconds = found
            offset, tilt = _within(table["offset"][step], math.inf) if "offset" in table else 0.0, 0.0
            with suppress(*MALFORMED):
                age = (now - datetime.fromisoformat(trim["time"])).total_seconds()
                if 0 <= age < LONGEST_TRIM_STEPS * seconds and now < datetime.fromisoformat(trim["valid_until"]):
                    own = trim["groups"][group]
                    offset, tilt = _within(own["offset"], math.inf), _within(own["tilt"], 50)
            return offset, tilt, _within(table["bin_edges"][1], 1e3), _within(table["bin_edges"][-2], 1e3)
    return None


@dataclass
class Controller:
    """The band, the allowance and the lockout are the device's own, so no message can override them."""

    group: str
    heating: bool
    low: float
    high: float
    lockout_minutes: float
    time_constant_minutes: float
    """The device's own RC."""
    on: bool
    last_switch: datetime
    max_offset: float = 0.0
    """How far the customer lets the band be moved, either way [°C]."""
    resolution: float = 0.0
    """The steps in which the setpoint moves [°C]; 0 if it moves freely."""
    rounding_point: float = field(default_factory=random.random)
    """Drawn once, or a whole fleet would cross a limit in the same minute."""
    offset: float = 0.0
    last_decision: datetime | None = None

    @property
    def shift(self) -> float:
        """How far the band is moved [°C]: the offset, in the setpoint's steps."""
        if not self.resolution:
            return self.offset
        steps = math.floor(self.offset / self.resolution + self.rounding_point)
        return self.resolution * _within(steps, math.floor(self.max_offset / self.resolution + 1e-9))

    def decide(
        self, broadcast: dict | None, now: datetime, temperature: float, settles_at: float, trim: dict | None = None
    ) -> bool:
        """Whether to run in the step that starts `now`. `settles_at` is where the other mode would lead [°C]."""
        hours = max((now - (self.last_decision or now)).total_seconds(), 0) / 3600
        let_go = math.copysign(max(abs(self.offset) - LET_GO_RATE * hours, 0), self.offset)
        orders = _orders(broadcast, trim, self.group, now)
        offset, tilt, bottom, top = orders or (let_go, 0.0, 0.0, 0.0)
        self.offset, self.last_decision = _within(offset, self.max_offset), now
        if (now - self.last_switch).total_seconds() < 60 * self.lockout_minutes:
            return self.on
        low, high = self.low + self.shift, self.high + self.shift
        if not low < temperature < high:
            wanted = (temperature <= low) == self.heating
        else:
            decay = math.exp(-self.lockout_minutes / self.time_constant_minutes)
            safe = low <= settles_at + (temperature - settles_at) * decay <= high
            place = bottom + (temperature - low) * ((top - bottom) / (high - low))
            chance = chance_to_switch(broadcast, self.group, now, self.on, place) if orders else 0.0
            odds = chance * math.exp(-tilt if self.on else tilt)
            drawn = random.random() * (odds + (1 - chance)) < odds
            wanted = self.on != (safe and drawn)
        if wanted != self.on:
            self.on, self.last_switch = wanted, now
        return self.on
