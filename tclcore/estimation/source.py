"""What a source of measurements is: the meter, telemetry and run times are each one module with such a class."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.estimation.course import Course
from tclcore.estimation.filter import LoadFilter, Observation
from tclcore.fleet.estimate import GroupEstimate, Memory


class Correction(NamedTuple):
    """A change to one group's simulated devices, which is made once the filter has seen every observation."""

    group: int
    time: pd.Timestamp
    apply: Callable[[GroupEstimate, LoadFilter], GroupEstimate]
    note: str = ""
    """How the plan's notes on the state name it, if they do."""


@dataclass
class Findings:
    """What one source makes of the simulated courses."""

    observations: list[Observation] = field(default_factory=list)
    corrections: list[Correction] = field(default_factory=list)
    memory: dict[str, FloatArray] = field(default_factory=dict)
    """Entries to add to the estimate's memory, or to replace in it."""
    warnings: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    """Attributes for the plan. No later run reads them."""


class Source(Protocol):
    def needs_since(self, memory: Memory) -> pd.Timestamp | None:
        """From when the devices must be simulated, to meet the measurements that no run has had."""

    def observe(self, courses: Sequence[Course], memory: Memory) -> Findings:
        """Hold the measurements against each group's course, and set aside what cannot be true."""
