"""What a kind of device supplies. Nothing outside its own module asks which kind a group is."""

from typing import NamedTuple, Protocol

from tclcore.fleet.physics import Surroundings
from tclcore.fleet.policy import Policy
from tclcore.fleet.state import GroupState
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.result import Options, Simulation


class Traits(NamedTuple):
    """What the estimator and the planners assume of a kind. The defaults are a house's."""

    load_deviation: float = 0.07
    """The standard deviation of the load that the model lacks, as a share of the machine's output."""
    run_time_variance: float = 0.15
    """Of one machine's share running in five minutes. A thermostat makes up for a long run, so it is below a coin's."""
    needs_control_group: bool = True
    """Whether the simulated baseline is too unsure for a response to be measured against it."""
    learns_heat_gain: bool = False
    """Whether run times replace `fleet.heat_gain`, which must then be the only load that varies."""
    can_run_cold: bool = False
    """Whether its homes count in the fleet's share that runs out of hot water."""
    power_per_degree: float | None = None
    """The power [kW] by which a degree-hour of discomfort is priced; by default, what holds the room a degree off."""
    shed_share: float | None = None
    """About what share of the baseline can be shed for hours, if the heat stored in the band is not the limit."""


class Kind(Protocol):
    """A kind of device is a module with these members. Its state is a GroupState, which plan files can keep."""

    TRAITS: Traits

    def settled(self, group: DeviceGroup, surroundings: Surroundings, count: int, options: Options) -> GroupState:
        """Its population: `count` devices that have been left to themselves."""

    def run(
        self, group: DeviceGroup, state: GroupState, surroundings: Surroundings, policy: Policy, options: Options
    ) -> Simulation:
        """Its step, taken through all of `surroundings`."""
