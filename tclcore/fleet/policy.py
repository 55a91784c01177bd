"""What is broadcast to the devices of one group."""

from dataclasses import dataclass, field, replace

import numpy as np

from tclcore.arrays import BoolArray, FloatArray, no_values
from tclcore.fleet.physics import Surroundings, warming_mode
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.planning import ModelName

#: A device with no plan to follow lets go of its offset at this rate [°C/h], so that the fleet does not surge.
LET_GO_RATE = 0.2
#: A trim of the regulator's holds for this many steps, unless a newer one comes.
TRIM_STEPS = 3
#: The tilts at which a plan gives its response. The regulator sends none beyond them.
TILTS = np.array([-7, -6, -5, -4, -3, -2, -1.2, -0.5, 0, 0.5, 1.2, 2, 3, 4, 5, 6, 7])


@dataclass(frozen=True)
class Schedule:
    """What each cohort is told. The arrays are indexed [step, cohort]."""

    commands: FloatArray
    """The offset of its setpoint [°C], or for switches 1 while they are open. 0 leaves the cohort alone."""
    held_out: BoolArray
    """Whether it is in the control group."""
    ignored: FloatArray | None = None
    """The share of it that is known to have opted out, if any is."""

    @property
    def followed(self) -> FloatArray:
        """The commands for a simulation, in which a cohort that is partly out moves that much less."""
        return self.commands if self.ignored is None else self.commands * (1 - self.ignored)

    def between(self, first: int, stop: int) -> "Schedule":
        ignored = None if self.ignored is None else self.ignored[first:stop]
        return Schedule(self.commands[first:stop], self.held_out[first:stop], ignored)


@dataclass(frozen=True)
class Policy:
    """The chance that an unlocked device leaves its mode, by step, mode and temperature bin.

    Equal bins divide the band, and one open-ended bin lies on either side of it. A group that is steered by
    cohort has the chances of a thermostat, and a schedule.
    """

    edges: FloatArray
    """Rising bin edges [°C]. An edge belongs to the bin above it."""
    switch_probability: FloatArray
    """Indexed [step, mode, bin]; mode 0 is off."""
    rule: ModelName = "default"
    """The device rule that the policy was made for."""
    offset: FloatArray = field(default_factory=no_values)
    """By how much every device moves its band in each step [°C]; by default, not at all."""
    schedule: Schedule | None = None

    def __post_init__(self) -> None:
        if not len(self.offset):
            object.__setattr__(self, "offset", np.zeros(len(self.switch_probability)))

    def __len__(self) -> int:
        return len(self.switch_probability)

    @property
    def in_band(self) -> FloatArray:
        """`switch_probability` without the two outer bins."""
        return self.switch_probability[:, :, 1:-1]

    def between(self, first: int, stop: int) -> "Policy":
        """The same policy for steps `first` up to `stop`."""
        steps = slice(first, stop)
        schedule = self.schedule and self.schedule.between(first, stop)
        return Policy(self.edges, self.switch_probability[steps], self.rule, self.offset[steps], schedule)

    def tilted(self, tilt: FloatArray) -> "Policy":
        """With each step's `tilt` added to the log-odds of switching on, and taken from those of switching off."""
        odds = np.exp(np.multiply.outer(tilt, [1, -1]))[:, :, None] * self.switch_probability
        return replace(self, switch_probability=odds / (odds + (1 - self.switch_probability)))


def band_edges(group: DeviceGroup, bins: int) -> FloatArray:
    """Edges [°C] of `bins` equal bins across the band."""
    return np.linspace(group.min_temperature, group.max_temperature, bins + 1)


def policy_from(group: DeviceGroup, in_band: FloatArray, rule: ModelName = "default") -> Policy:
    """The policy with these chances [step, mode, bin] inside the band, and the thermostat's outside it."""
    inner = band_edges(group, in_band.shape[2])
    width = inner[1] - inner[0]
    probability = np.pad(in_band, ((0, 0), (0, 0), (1, 1)))
    probability[:, 1 - warming_mode(group), 0] = 1
    probability[:, warming_mode(group), -1] = 1
    return Policy(np.concatenate([[inner[0] - width], inner, [inner[-1] + width]]), probability, rule)


def thermostat_policy(group: DeviceGroup, steps: int, rule: ModelName = "default") -> Policy:
    """The policy that never switches inside the band."""
    return policy_from(group, np.zeros((steps, 2, 1)), rule)


def scheduled(group: DeviceGroup, schedule: Schedule) -> Policy:
    """The policy of thermostats that follow `schedule`."""
    return replace(thermostat_policy(group, len(schedule.commands)), schedule=schedule)


def letting_go(offset: float, hours: FloatArray) -> FloatArray:
    """What is left of `offset` [°C] after a device has had nothing to follow for `hours`."""
    return np.sign(offset) * np.maximum(abs(offset) - LET_GO_RATE * hours, 0.0)


def hours_to_let_go(offset: float) -> float:
    return abs(offset) / LET_GO_RATE


def thermostats_after(
    group: DeviceGroup, offset: float, surroundings: Surroundings, rule: ModelName = "default"
) -> Policy:
    """What devices do through `surroundings` when left to themselves with `offset` [°C]."""
    hours = (np.arange(len(surroundings)) + 0.5) * surroundings.step_hours
    return replace(thermostat_policy(group, len(surroundings), rule), offset=letting_go(offset, hours))
