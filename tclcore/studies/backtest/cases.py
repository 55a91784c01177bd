"""From what a person asks for to the backtests that answer it, each with its inputs read and checked."""

import hashlib
import itertools
import logging
import math
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from tclcore.analysis.changes import split_changes
from tclcore.archive.paths import safe_name, site_folder
from tclcore.errors import InputError, nearest
from tclcore.inputs.request import Request, read_request
from tclcore.inputs.telemetry import Telemetry, read_telemetry
from tclcore.inputs.weather import Forecast, read_weather
from tclcore.pipeline.clock import parse_time
from tclcore.settings.loading import load_settings, with_overrides
from tclcore.settings.root import Settings
from tclcore.studies.backtest.conditions import SECTION, Conditions
from tclcore.window import Window

logger = logging.getLogger(__name__)

_MOST_CASES = 1000
_MOST_STEPS = 5_000_000


@dataclass(frozen=True)
class Case:
    """One backtest. It holds all its inputs, so a worker needs none of their files."""

    label: str
    settings: Settings
    """Under a name of the case's own, so that it is never the live site, whatever the archive."""
    conditions: Conditions
    window: Window
    """The steps to run, and those after them that the inputs reach."""
    weather: Forecast | None
    """What really came."""
    request: Request
    telemetry: Telemetry | None
    """The fleet at the start."""

    @property
    def folder(self) -> Path:
        return site_folder(self.settings)

    @property
    def period_steps(self) -> int:
        return self.settings.plan.period_minutes * 60 // self.window.step_seconds

    @property
    def runs(self) -> int:
        return -(-self.window.steps // self.period_steps)


def _conditions(values: dict[str, Any]) -> Conditions:
    try:
        return Conditions.model_validate(values)
    except ValidationError as error:
        first, keys = error.errors()[0], list(Conditions.model_fields)
        key = str(first["loc"][0])
        if key not in keys:
            raise InputError(f"{SECTION}.{key} is unknown.{nearest(key, keys)} There are: {', '.join(keys)}.") from None
        description = Conditions.model_fields[key].description
        raise InputError(f"{SECTION}.{key} = {values[key]}: {first['msg']}. {description}") from None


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


def _fingerprint(case: Case) -> str:
    """Changes with anything that could change the results, so that only the very same backtest is resumed."""
    digest = hashlib.sha256(f"{version('tclplan')} {case.window} {case.conditions!r}".encode())
    digest.update(case.settings.model_dump_json(exclude={"archive"}).encode())
    arrays: list[Any] = [case.request.power, *([case.weather.temperature] if case.weather else [])]
    for state in case.telemetry.groups.values() if case.telemetry else ():
        arrays += [state.temperature, state.on, state.minutes_since_switch]
    for array in arrays:
        digest.update(array.tobytes())
    return digest.hexdigest()[:10]


def _case(label: str, settings: Settings, conditions: Conditions, window: Window, archive: Path | None) -> Case:
    try:
        weather = read_weather(settings, window) if any(group.ambient is None for group in settings.fleet) else None
        request = read_request(settings, window)
    except InputError as error:
        # The readers take the whole backtest for one plan.
        message = re.sub(r"set plan\.horizon_minutes = \d+", "give an earlier --end", str(error))
        raise InputError(message.replace("the plan runs", "the backtest runs")) from None
    for warning in (*(weather.warnings if weather else ()), *request.warnings):
        logger.warning("%s", warning)
    reach = min(len(request.power), len(weather.temperature if weather else request.power))
    window = replace(window, lookahead_steps=reach - window.steps)
    case = Case(label, settings, conditions, window, weather, request, read_telemetry(settings))
    live = settings.archive.path.absolute()
    changes = {
        "name": f"{safe_name(settings.name)[:24].rstrip('-')}-backtest-{_fingerprint(case)}",
        "archive.path": archive.absolute() if archive else live.parent / f"{live.name}-backtests",
    }
    return replace(case, settings=with_overrides(settings, changes))


def prepare_cases(
    files: Sequence[str | Path | None],
    start: str | datetime,
    end: str | datetime,
    *,
    changes: Sequence[str] = (),
    vary: Sequence[str] = (),
    archive: Path | None = None,
) -> list[Case]:
    """A case for each settings file and each combination of the `vary` values, given as `KEY=A,B`.

    `changes` are to the settings, or like `backtest.spread=0.1` to the conditions. The cases go into `archive`;
    by default, into a folder beside each site's live archive.
    """
    overrides, conditions = split_changes(changes, SECTION)
    sites = [load_settings(file, overrides) for file in files]
    variants = [_variants(variation) for variation in vary]
    keys = [change.partition("=")[0] for each in variants for change in _changes(each[0])]
    if len(set(keys)) < len(keys):
        raise InputError("A key is varied twice. Give all its values at once, like plan.period_minutes=15,60.")
    if len(sites) * math.prod(map(len, variants)) > _MOST_CASES:
        raise InputError(f"That makes more than {_MOST_CASES:,} backtests. Vary fewer values at a time.")
    cases = []
    for site, varied in itertools.product(sites, itertools.product(*variants)):
        to_settings, to_conditions = split_changes([each for variant in varied for each in _changes(variant)], SECTION)
        settings, world = with_overrides(site, to_settings), _conditions(conditions | to_conditions)
        label = ", ".join([site.name] * (len(sites) > 1 or not varied) + list(varied))
        cases.append(_case(label, settings, world, _window(settings, start, end), archive))
    return cases
