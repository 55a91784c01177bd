"""What is carried from plan to plan for a group of cohorts, beside its houses."""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from tclcore.arrays import FloatArray, no_values
from tclcore.fleet.estimate import Memory
from tclcore.fleet.physics import mass_conductance
from tclcore.fleet.turns import Usage
from tclcore.settings.fleet import DeviceGroup

SHARE, RESPONSE, DRIFT = range(3)
#: Standard deviations before any run time is seen: of the two gains, and of the drift as a share of devices running.
FIRST_DEVIATIONS = np.array([0.1, 0.12, 0.005])
# What each error counts for in a departure that takes up a third of the room.
_MODERATE = np.array([1, 2 / 3, 0])


def room_left(departure: FloatArray, idle: FloatArray) -> FloatArray:
    """From 1 to 0, as a `departure` from the `idle` share running takes that share to none or to all."""
    room = np.where(departure < 0, idle, 1 - idle)
    return np.clip(1 - np.abs(departure) / np.maximum(room, 1e-6), 0, 1)


@dataclass(frozen=True)
class Learnt:
    """How real cohorts differ from the simulated ones, by their run times.

    Where simulated cohorts depart by d from their twins, real ones depart by d · (1 + share + response · room left).
    The share taking part scales everything. The houses' response has no say once every machine is off, or on.
    """

    errors: FloatArray
    """Indexed by SHARE, RESPONSE and DRIFT, which is a passing difference between steered and held-out cohorts."""
    covariance: FloatArray
    own_hours: FloatArray
    """How long each cohort's mean machine ran while nothing was asked of any, fading with time [h]."""
    pooled_hours: FloatArray
    """The same for the whole group, in the intervals in which that cohort reported."""
    until: float
    """The end of the last interval that was learnt from [Unix s]."""
    duty_per_degree: float
    """That of the simulated houses. When a new fit changes it, the errors no longer apply."""
    reach: float = 1.0
    """How many devices are online, as a multiple of the simulated ones. It scales power, but not run times."""

    @classmethod
    def blank(cls, group: DeviceGroup) -> "Learnt":
        zeros = np.zeros(group.cohorts)
        duty_per_degree = (1 / group.resistance + mass_conductance(group)) / (group.cop * group.rated_power)
        return cls(np.zeros(3), np.diag(FIRST_DEVIATIONS**2), zeros, zeros, 0.0, duty_per_degree)

    @property
    def gain(self) -> float:
        """What a moderate departure is multiplied by."""
        return float(self.reach * (1 + _MODERATE @ self.errors))

    @property
    def gain_variance(self) -> float:
        return float(_MODERATE @ self.covariance @ _MODERATE)

    @property
    def has_seen_a_response(self) -> bool:
        """Whether run times have at least halved the variance of `gain`."""
        return bool(self.gain_variance < 0.5 * _MODERATE**2 @ FIRST_DEVIATIONS**2)

    def corrected(self, power: FloatArray, baseline: FloatArray, full: FloatArray) -> FloatArray:
        """The real power for a simulated one, given the group's `baseline` and its power with every machine on [MW]."""
        departure = power - baseline
        error = self.errors[SHARE] + self.errors[RESPONSE] * room_left(departure / full, baseline / full)
        return np.maximum(baseline + self.reach * (1 + error) * departure, 0)


def ignored_key(group: DeviceGroup) -> str:
    """Where an estimate's memory has the share of each cohort that is known to be out, indexed [step ahead, cohort]."""
    return f"cohorts/{group.name}/ignored"


def ignored_in(group: DeviceGroup, memory: Memory, steps: int) -> FloatArray:
    """That share in the next `steps`."""
    known = memory.get(ignored_key(group), no_values())
    return known[:steps] if known.size else np.zeros((steps, group.cohorts))


_Record = TypeVar("_Record", Usage, Learnt)


def _name(group: DeviceGroup, kind: type[_Record]) -> str:
    return f"cohorts/{group.name}/{kind.__name__.lower()}"


def remembered(group: DeviceGroup, record: _Record) -> dict[str, FloatArray]:
    """The group's `record` as an entry of an estimate's memory."""
    return {_name(group, type(record)): np.concatenate([np.ravel(values) for values in vars(record).values()])}


def recalled(group: DeviceGroup, kind: type[_Record], memory: Memory) -> _Record:
    """The group's record of that `kind`. It is blank if the memory has none, or one of another number of cohorts."""
    blank = kind.blank(group)
    shapes = [np.shape(values) for values in vars(blank).values()]
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    kept = memory.get(_name(group, kind), no_values())
    if len(kept) != ends[-1]:
        return blank
    parts = zip(np.split(kept, ends[:-1]), shapes, strict=True)
    return kind(*(values.reshape(shape)[()] for values, shape in parts))  # type: ignore[arg-type]
