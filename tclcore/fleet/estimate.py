"""What is known of a fleet at an instant. Each plan keeps this record, and the next run goes on from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from tclcore.arrays import FloatArray, no_values
from tclcore.fleet.houses import places
from tclcore.fleet.state import GroupState
from tclcore.settings.fleet import DeviceGroup

#: Named arrays that outlast a run. A name starts with that of the code that keeps it, as in "meter/read_until".
Memory = Mapping[str, FloatArray]


@dataclass(frozen=True)
class GroupEstimate:
    """One group's simulated devices, which stand for the real ones."""

    group: DeviceGroup
    devices: GroupState
    twins: GroupState
    """The same devices as they would be had there never been a plan."""
    offset: float = 0.0
    """By how much a policy has moved every band [°C]."""
    setpoint_shift: float = 0.0
    """How far customers have moved their setpoints, on average [°C]."""
    load: float = 0.0
    """Heat in each house that the model lacks [kW]."""
    uncertainty: FloatArray = field(default_factory=no_values)
    """The covariance of the filter's errors; empty before any run."""

    @property
    def places(self) -> FloatArray:
        """Each device's temperature [°C] as if its own band, with its offset, were the group's."""
        return places(self.group, self.devices, self.setpoint_shift, self.offset)


@dataclass(frozen=True)
class Estimate:
    time: pd.Timestamp
    groups: tuple[GroupEstimate, ...]
    memory: Memory = field(default_factory=dict)
    """What the sources of measurements and the ways to steer have seen and learnt."""
