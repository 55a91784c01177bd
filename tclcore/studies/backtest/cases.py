"""From what a person asks for to the backtests that answer it, each with its inputs read and checked."""

import itertools
import math
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from tclcore.analysis.overrides import split_changes
from tclcore.archive.paths import site_folder
from tclcore.errors import InputError
from tclcore.inputs.telemetry import Telemetry, read_telemetry
from tclcore.pipeline.clock import parse_time
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.loading import load_settings, with_overrides
from tclcore.settings.root import Settings
from tclcore.settlement.sources import METERED_FILE
from tclcore.studies.backtest.conditions import SECTION, Conditions
from tclcore.studies.backtest.fingerprint import case_name, first_release_name
from tclcore.studies.backtest.inputs import Inputs, read_inputs
from tclcore.studies.backtest.true_fleet import is_fleet_key, true_fleet
from tclcore.window import Window

#: The simulated run times of a case's cohorts, in its folder.
RUNTIME_FILE = "runtime.csv"
_MOST_CASES = 1000
_MOST_STEPS = 5_000_000


@dataclass(frozen=True)
class Case:
    """One backtest. It holds all its inputs, so a worker needs none of their files."""

    label: str
    settings: Settings
    """Under a name of the case's own, so that it is never the live site, whatever the archive."""
    conditions: Conditions
    fleet: tuple[DeviceGroup, ...]
    """The true groups, in the order of the settings' own."""
    warms_up: bool
    """Whether the devices live through some weather before the start, to give their mass and the meter a past."""
    window: Window
    """The steps to run, and those after them that the inputs reach."""
    inputs: Inputs
    telemetry: Telemetry | None
    """The devices at the start, unless they warm up."""

    @property
    def folder(self) -> Path:
        return site_folder(self.settings)

    @property
    def has_cohorts(self) -> bool:
        return any(group.control != "policy" for group in self.fleet)

    @property
    def period_steps(self) -> int:
        return self.settings.plan.period_minutes * 60 // self.window.step_seconds

    @property
    def runs(self) -> int:
        return -(-self.window.steps // self.period_steps)


def _variants(variation: str) -> list[str]:
    """`KEY=A,B` as `KEY=A` and `KEY=B`. A comma inside quotes or brackets belongs to its value."""
    key, _, text = (part.strip() for part in variation.partition("="))
    values: list[str] = []
    for piece in text.split(","):
        if values and values[-1].startswith(("[", "{", '"', "'")) and not _is_toml(values[-1]):
            values[-1] += f",{piece}"
        else:
            values.append(piece.strip())
    if not key or not all(values) or len(set(values)) < len(values):
        raise InputError(f"Cannot vary {variation!r}. Give a key and different values, like plan.period_minutes=15,60.")
    return [f"{key}={value}" for value in values]


def _changes(variant: str) -> list[str]:
    """`KEY+OTHER=A` gives both keys the value."""
    keys, _, value = variant.partition("=")
    return [f"{key.strip()}={value}" for key in keys.split("+")]


def _is_toml(value: str) -> bool:
    try:
        tomllib.loads(f"value = {value}")
    except ValueError:
        return False
    return True


def _window(settings: Settings, start: str | datetime, end: str | datetime) -> Window:
    plan, zone = settings.plan, settings.site.timezone
    first, last = parse_time(start, zone, "--start"), parse_time(end, zone, "--end")
    steps = (last - first) // pd.Timedelta(seconds=plan.step_seconds)
    if not 1 <= steps <= _MOST_STEPS:
        raise InputError(
            f"From {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} UTC there are {max(steps, 0):,} steps. "
            f"Give an --end that is 1 to {_MOST_STEPS:,} steps after --start."
        )
    if plan.period_minutes * 60 % plan.step_seconds:
        raise InputError(
            f"A backtest needs plan.period_minutes ({plan.period_minutes}) to be a whole number of steps of "
            f"plan.step_seconds ({plan.step_seconds}). Change one of them."
        )
    return Window(first, plan.step_seconds, steps, plan.steps + plan.lookahead_steps)


def _arrays(inputs: Inputs, telemetry: Telemetry | None) -> list[Any]:
    arrays: list[Any] = inputs.series
    if inputs.earlier:
        arrays += [each for each in (inputs.earlier.temperature, inputs.earlier.sun) if each is not None]
    for state in telemetry.groups.values() if telemetry else ():
        arrays += [state.temperature, state.on, state.minutes_since_switch]
    return arrays


def _with_meter(settings: Settings, folder: Path | None) -> Settings:
    """With the simulated meter of the case in `folder`, or with none. Nothing is left of a real one."""
    return with_overrides(settings, {"meter": {"path": folder / METERED_FILE} if folder else None})


def _case(label: str, site: Settings, world: dict[str, Any], window: Window, archive: Path | None) -> Case:
    to_fleet = {key: value for key, value in world.items() if is_fleet_key(key)}
    given = Conditions.checked({key: value for key, value in world.items() if key not in to_fleet})
    conditions, fleet = given.for_site(site), true_fleet(site, to_fleet)
    if conditions.spread is not None:
        fleet = tuple(group.model_copy(update={"spread": conditions.spread}) for group in fleet)
    # A meter that only the regulator reads leaves the planner as the site has it.
    metered = bool(conditions.meter and (site.meter.of_devices or not site.one_node or given.meter))
    settings = _with_meter(site, Path("/") if metered else None)
    warms_up = metered or not all(group.one_node for group in (*site.fleet, *fleet))
    inputs = read_inputs(settings, fleet, window, warm_up=warms_up)
    window = replace(window, lookahead_steps=min(map(len, inputs.series)) - window.steps)
    telemetry = None if warms_up else read_telemetry(settings)
    live, arrays = site.archive.path.absolute(), _arrays(inputs, telemetry)
    archive = archive.absolute() if archive else live.parent / f"{live.name}-backtests"
    begun = None if to_fleet or warms_up else first_release_name(archive, settings, given, window, arrays)
    name = begun or case_name(settings, (conditions, fleet, warms_up), window, arrays)
    settings = with_overrides(settings, {"name": name, "archive.path": archive})
    settings = _with_meter(settings, site_folder(settings) if metered else None)
    if settings.runtime.given:
        # A report reads the run times that the plans' settings name, which must not be the real fleet's.
        settings = with_overrides(settings, {"runtime": {"path": site_folder(settings) / RUNTIME_FILE}})
    return Case(label, settings, conditions, fleet, warms_up, window, inputs, telemetry)


def prepare_cases(
    files: Sequence[Settings | str | Path | None],
    start: str | datetime,
    end: str | datetime,
    *,
    changes: Sequence[str] = (),
    vary: Sequence[str] = (),
    archive: Path | None = None,
) -> list[Case]:
    """A case for each site, given as settings or as their file, and each combination of the `vary` values (`KEY=A,B`).

    `changes` are to the settings, or like `backtest.fleet.spread=0.1` to the world. The cases go into `archive`;
    by default, into a folder beside each site's live archive.
    """
    overrides, conditions = split_changes(changes, SECTION)
    sites = [
        with_overrides(file, overrides) if isinstance(file, Settings) else load_settings(file, overrides)
        for file in files
    ]
    variants = [_variants(variation) for variation in vary]
    keys = [change.partition("=")[0] for each in variants for change in _changes(each[0])]
    if len(set(keys)) < len(keys):
        raise InputError("A key is varied twice. Give all its values at once, like plan.period_minutes=15,60.")
    if len(sites) * math.prod(map(len, variants)) > _MOST_CASES:
        raise InputError(f"That makes more than {_MOST_CASES:,} backtests. Vary fewer values at a time.")
    cases = []
    for site, varied in itertools.product(sites, itertools.product(*variants)):
        to_settings, to_conditions = split_changes([each for variant in varied for each in _changes(variant)], SECTION)
        settings, world = with_overrides(site, to_settings), conditions | to_conditions
        label = ", ".join([site.name] * (len(sites) > 1 or not varied) + list(varied))
        cases.append(_case(label, settings, world, _window(settings, start, end), archive))
    return cases
