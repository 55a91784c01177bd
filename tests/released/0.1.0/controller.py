"""A reference device controller: the device rule, from policy.json, with the standard library alone."""

import bisect
import math
import random
from dataclasses import dataclass
from datetime import datetime


def chance_to_switch(broadcast: dict | None, group: str, now: datetime, on: bool, temperature: float) -> float:
    """What the parsed policy.json gives this device. With no current policy it is 0, which leaves a thermostat."""
    for policy in broadcast["policies"] if broadcast and broadcast["format_version"] == 1 else ():
        current = datetime.fromisoformat(policy["valid_from"]) <= now < datetime.fromisoformat(policy["valid_until"])
        if current and policy["status"] == "published" and policy["rule"] == "default" and group in policy["groups"]:
            table = policy["groups"][group]
            step = int((now - datetime.fromisoformat(policy["first_step"])).total_seconds() // policy["step_seconds"])
            slot = bisect.bisect_right(table["bin_edges"][1:-1], temperature)
            return table["switch_probability"]["on" if on else "off"][step][slot]
    return 0.0


@dataclass
class Controller:
    """The band and the lockout are the device's own, so no broadcast can override them."""

    group: str
    heating: bool
    low: float
    high: float
    lockout_minutes: float
    time_constant_minutes: float
    """The device's own RC."""
    on: bool
    last_switch: datetime

    def decide(self, broadcast: dict | None, now: datetime, temperature: float, settles_at: float) -> bool:
        """Whether to run in the step that starts `now`. `settles_at` is where the other mode would lead [°C]."""
        if (now - self.last_switch).total_seconds() < 60 * self.lockout_minutes:
            return self.on
        if not self.low < temperature < self.high:
            wanted = (temperature <= self.low) == self.heating
        else:
            decay = math.exp(-self.lockout_minutes / self.time_constant_minutes)
            safe = self.low <= settles_at + (temperature - settles_at) * decay <= self.high
            drawn = random.random() < chance_to_switch(broadcast, self.group, now, self.on, temperature)
            wanted = self.on != (safe and drawn)
        if wanted != self.on:
            self.on, self.last_switch = wanted, now
        return self.on
