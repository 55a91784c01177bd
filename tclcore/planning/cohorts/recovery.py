"""What it costs to raise a heat pump's setpoint faster than its compressor can follow.

One step up seldom calls backup heat, and its simulated response shows where it does. Several steps in quick succession
leave the room beyond the droop, which no sum of single responses shows, so the program is charged for them here.
"""

import math
from typing import NamedTuple

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.fleet.physics import Surroundings
from tclcore.planning.blocks import Blocks
from tclcore.planning.mean_house import backup_premium, conductance
from tclcore.settings.fleet import DeviceGroup

# A compressor takes about this long to catch up with a rise [h].
_CATCHING_UP_HOURS = 0.75
# A rise may use this share of the droop. Some rooms start at the foot of their band, and some droops are smaller.
_USABLE_DROOP = 0.75


class Haste(NamedTuple):
    """A cohort is hasty while it has risen by more than so many `levels` within so many `blocks`."""

    levels: int
    blocks: int
    waste: FloatArray
    """The power lost to backup heat in each block, for each level too many, as a share of rated power."""


def haste_of(group: DeviceGroup, offsets: FloatArray, surroundings: Surroundings, blocks: Blocks) -> Haste | None:
    """For levels with these `offsets` [°C]; None if no offset can call backup heat."""
    premium = blocks.means(backup_premium(group, surroundings))
    if group.control != "setpoint" or not premium.any():
        return None
    step = float(np.diff(offsets).max())
    heat = step * (group.capacitance / _CATCHING_UP_HOURS + conductance(group))
    waste = heat * premium / (1 + premium) / group.rated_power
    levels = max(1, int(_USABLE_DROOP * group.backup_droop / step))
    return Haste(levels, math.ceil(_CATCHING_UP_HOURS / blocks.hours), waste)
