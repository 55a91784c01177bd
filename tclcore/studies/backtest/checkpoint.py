"""The simulated fleet of a backtest, and the checkpoint that it resumes from."""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from tclcore.archive.atomic import replacing
from tclcore.arrays import FloatArray
from tclcore.errors import ArchiveError
from tclcore.fleet.policy import Policy
from tclcore.fleet.state import GroupState
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.result import Simulation

CHECKPOINT_FILE = "checkpoint.npz"
_UNREADABLE = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
# Run times are kept for so many steps before the latest period, which is as far back as a run reads them.
_RUNNING_STEPS = 360


@dataclass
class Fleet:
    """The devices as they are now, and what they have done so far. Series cover every step of the backtest."""

    states: list[GroupState]
    power: FloatArray
    """[MW]; zero in the steps still to come."""
    temperature: FloatArray
    """Each group's mean [°C; group, step]; NaN where it is not known."""
    offset: FloatArray
    """Of the devices that heard it, or the mean over a group's cohorts [°C; group, step]."""
    uncomfortable: FloatArray
    """How many devices are too warm, or too cold if they heat, in each step."""
    running: list[FloatArray]
    """For each group, the share of each cohort that ran in the latest steps [step, cohort]."""
    switches: float = 0.0
    """Scaled to the whole fleet."""
    short_cycles: int = 0
    excursion: float = 0.0

    @classmethod
    def starting(cls, states: list[GroupState], steps: int) -> Self:
        shape = len(states), steps
        running = [np.zeros((0, 0))] * len(states)
        return cls(list(states), np.zeros(steps), np.full(shape, np.nan), np.zeros(shape), np.zeros(steps), running)

    def add(self, index: int, group: DeviceGroup, first: int, run: Simulation, policy: Policy) -> None:
        """Take in what group `index` did under `policy` from step `first` on."""
        steps = slice(first, first + len(run.power))
        self.states[index] = run.final_state
        self.power[steps] += run.power
        self.temperature[index, steps] = run.mean_temperature
        self.uncomfortable[steps] += group.count * run.uncomfortable_share
        self.offset[index, steps] = policy.offset
        if group.control == "setpoint" and policy.schedule:
            self.offset[index, steps] = policy.schedule.commands.mean(axis=1)
        if group.control != "policy":
            earlier = self.running[index].reshape(-1, group.cohorts)[-_RUNNING_STEPS:]
            self.running[index] = np.vstack([earlier, run.cohort_running])
        self.switches += run.switches * group.count / len(run.final_state)
        self.short_cycles += run.short_cycles
        self.excursion = max(self.excursion, run.excursion)

    def arrays(self, prefix: str) -> dict[str, Any]:
        """The devices are numbered in order, so their numbers are left out."""
        devices = [np.stack([row for name, row in vars(state).items() if name != "house"]) for state in self.states]
        return {
            f"{prefix}_devices": np.concatenate(devices, axis=1),
            f"{prefix}_sizes": [len(state) for state in self.states],
            f"{prefix}_power": self.power,
            f"{prefix}_course": np.stack([self.temperature, self.offset]),
            f"{prefix}_uncomfortable": self.uncomfortable,
            **{f"{prefix}_running_{index}": each for index, each in enumerate(self.running) if each.size},
            f"{prefix}_totals": [self.switches, self.short_cycles, self.excursion],
        }

    @classmethod
    def from_arrays(cls, arrays: Any, prefix: str) -> Self:
        groups = np.split(arrays[f"{prefix}_devices"], np.cumsum(arrays[f"{prefix}_sizes"])[:-1], axis=1)
        states = [
            GroupState(temperature, on.astype(bool), waited, np.arange(len(on)), *others)
            for temperature, on, waited, *others in groups
        ]
        power, (switches, short_cycles, excursion) = arrays[f"{prefix}_power"], arrays[f"{prefix}_totals"].tolist()
        blank = cls.starting(states, len(power))
        # Release 0.1.0 kept no course.
        temperature, offset = arrays.get(f"{prefix}_course", (blank.temperature, blank.offset))
        uncomfortable = arrays.get(f"{prefix}_uncomfortable", np.full(len(power), np.nan))
        running = [arrays.get(f"{prefix}_running_{index}", none) for index, none in enumerate(blank.running)]
        return cls(states, power, temperature, offset, uncomfortable, running, switches, int(short_cycles), excursion)


@dataclass
class Checkpoint:
    """A backtest after `runs` periods."""

    runs: int
    planned: Fleet
    idle: Fleet
    """The same devices, left on their thermostats."""
    warm_up: FloatArray
    """Their power in the steps before the start [MW], if they lived through any."""

    def save(self, folder: Path) -> None:
        fleets = self.planned.arrays("planned") | self.idle.arrays("idle")
        with replacing(folder / CHECKPOINT_FILE) as draft, draft.open("wb") as file:
            np.savez(file, runs=self.runs, warm_up=self.warm_up, **fleets)

    @classmethod
    def load(cls, folder: Path) -> Self | None:
        """None if the backtest has not finished a period yet."""
        path = folder / CHECKPOINT_FILE
        try:
            with path.open("rb") as file, np.load(file) as arrays:
                planned, idle = (Fleet.from_arrays(arrays, prefix) for prefix in ("planned", "idle"))
                return cls(int(arrays["runs"]), planned, idle, arrays.get("warm_up", np.zeros(0)))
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
