"""What is broadcast to the devices of one group."""

from dataclasses import dataclass

from tclcore.arrays import FloatArray
from tclcore.settings.planning import ModelName


@dataclass(frozen=True)
class Policy:
    """The chance that an unlocked device leaves its mode, by step, mode and temperature bin."""

    edges: FloatArray
    """Rising bin edges [°C]. The outer bins are open-ended, and an edge belongs to the bin above it."""
    switch_probability: FloatArray
    """Indexed [step, mode, bin]; mode 0 is off."""
    rule: ModelName = "default"
    """The device rule that the policy was made for."""

    def between(self, first: int, stop: int) -> "Policy":
        """The same policy for steps `first` up to `stop`."""
        return Policy(self.edges, self.switch_probability[first:stop], self.rule)
