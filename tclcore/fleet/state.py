"""Where the devices of one group are at an instant."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tclcore.arrays import BoolArray, FloatArray, IntArray

#: Minutes since the last switch of a device known only to be past any lockout.
LONG_AGO = 1440.0

#: Devices that stand for a group in planning. More would not move the plan, only slow it.
PLANNING_SAMPLE = 20_000


@dataclass(frozen=True)
class GroupState:
    """Equally weighted devices, which may be a sample of their group."""

    temperature: FloatArray
    """[°C]"""
    on: BoolArray
    minutes_since_switch: FloatArray
    house: IntArray | None = None
    """Which house of the simulated population each device is in; None for devices known only by their state.

    A house's temperatures are counted as if its customer's usual setpoint were the middle of the group's band.
    """
    mass: FloatArray | None = None
    """The temperature of each house's mass [°C]."""

    def __len__(self) -> int:
        return len(self.on)

    def take(self, index: IntArray) -> "GroupState":
        picked: dict[str, Any] = {name: None if each is None else each[index] for name, each in vars(self).items()}
        return GroupState(**picked)

    def resampled(self, count: int, lockout_minutes: float) -> "GroupState":
        """`count` devices with the same distribution, whatever the order of the rows.

        Even picks from the devices sorted by mode, lockout and temperature add almost no sampling noise.
        """
        waited = np.minimum(np.floor(self.minutes_since_switch), np.ceil(lockout_minutes))
        order = np.lexsort((self.temperature, waited, self.on))
        return self.take(order[((np.arange(count) + 0.5) * len(self) / count).astype(np.int64)])
