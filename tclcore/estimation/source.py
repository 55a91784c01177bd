"""What the estimator needs of a source of measurements, such as the meter, telemetry or run times."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.estimation.course import Course
from tclcore.estimation.filter import LoadFilter, Observation
from tclcore.fleet.estimate import GroupEstimate, Memory
from tclcore.settings.fleet import DeviceGroup

#: Of measurements that arrive in a batch, devices are simulated through no more than this last stretch [s].
LONGEST_BATCH_SECONDS = 3600


class Correction(NamedTuple):
    """A change to one group's simulated devices, which is made once the filter has seen every observation."""

    group: int
    time: pd.Timestamp
    apply: Callable[[GroupEstimate, LoadFilter], GroupEstimate]
    note: str = ""
    """How the plan's `state_notes` name it, if they do."""
    replaces_state: bool = False
    """Whether nothing is left of the devices that were simulated."""


@dataclass
class Findings:
    """The result of comparing one source's measurements with the simulated devices."""

    observations: list[Observation] = field(default_factory=list)
    corrections: list[Correction] = field(default_factory=list)
    memory: dict[str, FloatArray] = field(default_factory=dict)
    """Entries to add to the estimate's memory, or to replace in it."""
    warnings: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    """Attributes for the plan."""


class Source(ABC):
    """Measurements that a run has read, each of an interval of time.

    The estimate remembers where each source's intervals ended. Those that end later have arrived since, however late
    they are, and the next run simulates the devices from far enough back to be compared with them.
    """

    #: The share of the new measurements, counted from the last, that the simulation has to cover.
    share_needed = 1.0
    #: When it saw the devices' own states, if it did. A site's first run starts its devices no later.
    snapshot_time: pd.Timestamp | None = None

    def __init__(self, name: str, starts: FloatArray, ends: FloatArray) -> None:
        """`name` is its prefix in the estimate's memory. `starts` and `ends` are the intervals, in order [Unix s]."""
        self.starts, self.ends = starts, ends
        self._key = f"{name}/read_until"

    @abstractmethod
    def observe(self, courses: Sequence[Course], memory: Memory) -> Findings:
        """Compare the measurements with each group's course, and set aside those that cannot be true."""

    def refit(self, group: DeviceGroup, memory: Memory) -> tuple[DeviceGroup, Memory]:
        """The group with any parameters that the measurements show, and new entries for the memory."""
        return group, {}

    def read_until(self, memory: Memory) -> float:
        """The end of the last interval that the last run had [Unix s]."""
        return float(memory.get(self._key, 0))

    def marked_as_read(self) -> Memory:
        """The entry of the memory from which the next run gets `read_until`."""
        return {self._key: self.ends[-1]} if len(self.ends) else {}

    def needs_since(self, memory: Memory) -> pd.Timestamp | None:
        """From when the devices must be simulated; None if no measurement is new."""
        if not len(self.ends) or (new_seconds := self.ends[-1] - self.read_until(memory)) <= 0:
            return None
        needed = self.ends > self.ends[-1] - self.share_needed * min(new_seconds, LONGEST_BATCH_SECONDS)
        return pd.Timestamp(self.starts[needed][0], unit="s", tz="UTC")
