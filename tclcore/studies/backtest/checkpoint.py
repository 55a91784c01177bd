"""The simulated fleet of a backtest, and the checkpoint that it resumes from."""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from tclcore.archive.atomic import replacing
from tclcore.arrays import FloatArray
from tclcore.errors import ArchiveError
from tclcore.fleet.state import GroupState
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import Simulation

CHECKPOINT_FILE = "checkpoint.npz"
_UNREADABLE = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)


@dataclass
class Fleet:
    """The devices as they are now, and what they have done so far."""

    states: list[GroupState]
    power: FloatArray
    """[MW], for every step of the backtest; zero in those still to come."""
    switches: float = 0.0
    """Scaled to the whole fleet."""
    short_cycles: int = 0
    excursion: float = 0.0

    def add(self, index: int, group: DeviceGroup, first: int, run: Simulation) -> None:
        """Take in what group `index` did from step `first` on."""
        self.states[index] = run.final_state
        self.power[first : first + len(run.power)] += run.power
        self.switches += run.switches * group.count / len(run.final_state)
        self.short_cycles += run.short_cycles
        self.excursion = max(self.excursion, run.excursion)

    def arrays(self, prefix: str) -> dict[str, Any]:
        devices = [np.stack([state.temperature, state.on, state.minutes_since_switch]) for state in self.states]
        return {
            f"{prefix}_devices": np.concatenate(devices, axis=1),
            f"{prefix}_sizes": [len(state) for state in self.states],
            f"{prefix}_power": self.power,
            f"{prefix}_totals": [self.switches, self.short_cycles, self.excursion],
        }

    @classmethod
    def from_arrays(cls, arrays: Any, prefix: str) -> Self:
        groups = np.split(arrays[f"{prefix}_devices"], np.cumsum(arrays[f"{prefix}_sizes"])[:-1], axis=1)
        states = [GroupState(temperature, on.astype(bool), waited) for temperature, on, waited in groups]
        switches, short_cycles, excursion = arrays[f"{prefix}_totals"].tolist()
        return cls(states, arrays[f"{prefix}_power"], switches, int(short_cycles), excursion)


@dataclass
class Checkpoint:
    """A backtest after `runs` planning runs and the periods that followed them."""

    runs: int
    planned: Fleet
    idle: Fleet
    """The same devices, left on their thermostats."""

    def save(self, folder: Path) -> None:
        with replacing(folder / CHECKPOINT_FILE) as draft, draft.open("wb") as file:
            np.savez(file, runs=self.runs, **self.planned.arrays("planned"), **self.idle.arrays("idle"))

    @classmethod
    def load(cls, folder: Path) -> Self | None:
        """None if the backtest has not finished a period yet."""
        path = folder / CHECKPOINT_FILE
        try:
            with path.open("rb") as file, np.load(file) as arrays:
                return cls(int(arrays["runs"]), Fleet.from_arrays(arrays, "planned"), Fleet.from_arrays(arrays, "idle"))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except _UNREADABLE as error:
            raise ArchiveError(f"Cannot resume from {path} ({error}). Remove it to run the backtest anew.") from None

    @staticmethod
    def runs_done(folder: Path) -> int:
        """0 if the checkpoint cannot be read; it is for `load` to say why."""
        try:
            with (folder / CHECKPOINT_FILE).open("rb") as file, np.load(file) as arrays:
                return int(arrays["runs"])
        except _UNREADABLE:
            return 0
