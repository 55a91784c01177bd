"""The steps of a fit: read, select, fit each group, and calibrate on the meter."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tclcore.analysis.display import Degrees
from tclcore.errors import InputError
from tclcore.inputs.logs.homes import HomeLog, Logs, read_logs
from tclcore.inputs.weather import read_weather
from tclcore.planning.stages import StageRunner, run_directly
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.logs import FitSettings
from tclcore.settings.root import MAX_GROUPS
from tclcore.studies.fitting.metering import with_meter, without_meter
from tclcore.studies.fitting.one_group import GroupFit, fit_group
from tclcore.studies.fitting.remarks import (
    backup_warnings,
    doubt_about_fit,
    fit_notes,
    physics_assumed,
    scale_assumed,
    stages_assumed,
)
from tclcore.studies.fitting.result import Fit, fleet_table
from tclcore.studies.fitting.selection import ChosenHomes, Weather, doubts_about_weather, select, too_little_error
from tclcore.studies.fitting.site_file import own_keys
from tclcore.window import Window

# A machine of about three tons, where nothing tells its size.
_PRIOR_MACHINE = {"rated_power": 3.0, "cop": 3.0}
_NAMES = {"cooling": "ac", "heating": "heat-pump"}
_WEATHER_SECONDS = 300

logger = logging.getLogger(__name__)


class _FittedGroup(NamedTuple):
    fit: GroupFit
    selection: ChosenHomes
    given: set[str]
    """The keys that the user or the site gave."""


def _weather(homes: list[HomeLog], settings: FitSettings, warnings: list[str]) -> Weather | None:
    if not settings.has_weather:
        return None
    first = min(home.start for home in homes) // _WEATHER_SECONDS * _WEATHER_SECONDS
    last = max(home.start + home.step_seconds * len(home.duty) for home in homes)
    window = Window(pd.Timestamp(first, unit="s", tz="UTC"), _WEATHER_SECONDS, int((last - first) // _WEATHER_SECONDS))
    found = read_weather(settings.site, window, allow_gaps=True, with_sun=True)
    # An estimated sun is nearly the same every day, so it would only take a part of the daily gain at random.
    own_sun = found.sun_source.startswith(found.source)
    warnings.extend(each for each in found.warnings if own_sun or "the sun is estimated" not in each)
    times = first + _WEATHER_SECONDS * np.arange(len(found.temperature), dtype=float)
    weather = Weather(times, found.temperature, found.sun if own_sun else None)
    warnings.extend(doubts_about_weather(weather, homes, Degrees(settings.site.site.temperature_unit)))
    return weather


def _read(paths: Sequence[Path], settings: FitSettings) -> tuple[Logs, Weather | None]:
    if not paths:
        raise InputError("No log was given. Name at least one file.")
    logs = read_logs(paths, settings)
    if not logs.homes:
        raise too_little_error(logs.set_aside)
    return logs, _weather(logs.homes, settings, logs.warnings)


def _stated_groups(homes: list[HomeLog], settings: FitSettings) -> list[tuple[DeviceGroup, list[HomeLog]]]:
    """Each group that the logs name, with what the user said of it, and its homes."""
    labels = list(dict.fromkeys(home.group for home in homes))
    if len(labels) > MAX_GROUPS or max(map(len, labels)) > 100:
        raise InputError(
            f"The logs name {len(labels):,} groups, and a fleet may have {MAX_GROUPS}, named in up to 100 letters. "
            "Rename or remove the column 'group'."
        )
    names = [label or ("other" if "ac" in labels else "ac") for label in labels]
    members = ([home for home in homes if home.group == label] for label in labels)
    return list(zip(settings.groups(names), members, strict=True))


def _with_defaults(
    group: DeviceGroup, kind: str, share: float, settings: FitSettings, site: dict[str, dict[str, Any]], named: bool
) -> tuple[DeviceGroup, set[str]]:
    """`group` with what the user said of it, else what the site has, else usual values; and the keys that were given.

    A fit's only group is the site's only group, unless the logs or the user have `named` it.
    """
    name = group.name if named else next(iter(site)) if len(site) == 1 else _NAMES[kind]
    count = {"count": max(1, round(settings.whole.count * share))}
    given = site.get(name, {}) | (count if "count" in settings.whole.model_fields_set else {})
    given |= group.model_dump(exclude_unset=True) | {"name": name}
    return DeviceGroup.model_validate(_PRIOR_MACHINE | count | {"kind": kind} | given), set(given)


def _fit_error(group: DeviceGroup, fit: GroupFit, doubt: str) -> float:
    """The standard error of the logged homes' mean, beside an assumed 8% that no number of homes would remove."""
    return min((0.08**2 + group.spread**2 / len(fit.homes)) ** 0.5 * (2 if doubt else 1), 0.5)


def _fit_groups(
    logs: Logs, weather: Weather | None, settings: FitSettings, site: dict[str, dict[str, Any]], stage: StageRunner
) -> list[_FittedGroup]:
    """Each group that has a usable home. `logs` gains the homes that are set aside, and the warnings."""
    fitted, zone = [], settings.site.site.timezone
    for group, homes in _stated_groups(logs.homes, settings):
        selection = select(homes, group, weather, settings)
        named = (
            any(home.group for home in logs.homes) or group.name != "ac" or "name" in settings.whole.model_fields_set
        )
        stated, given = _with_defaults(group, selection.kind, len(homes) / len(logs.homes), settings, site, named)
        fit, unfit = stage("fit", partial(fit_group, selection.homes, stated, zone)) if selection.homes else (None, [])
        logs.set_aside.extend(replace(each, group=stated.name) for each in (*selection.set_aside, *unfit))
        if fit is None:
            logs.warnings.append(f"No home of the group {stated.name!r} could be used, so it has no table.")
        else:
            fitted.append(_FittedGroup(fit, selection, given))
    if not fitted:
        raise too_little_error(logs.set_aside)
    return fitted


def fit_logs(
    paths: Sequence[Path], settings: FitSettings, stage: StageRunner = run_directly, site_file: Path | None = None
) -> Fit:
    """Fit a group to each group of homes in the logs at `paths`. Raises InputError if no home's log will do.

    `site_file` is where the tables will go. Its groups keep their names, counts and sizes of machine.
    """
    site = own_keys(site_file) if site_file else {}
    logs, weather = stage("read", lambda: _read(paths, settings))
    zone, degrees = settings.site.site.timezone, Degrees(settings.site.site.temperature_unit)
    metered, warnings = settings.site.meter.of_devices, logs.warnings
    if settings.site.meter.given and not metered:
        warnings.append("The meter covers whole homes, so the fit does not use it.")
    fitted = _fit_groups(logs, weather, settings, site, stage)
    fits = [each.fit for each in fitted]
    if metered:
        counted = all("count" in each.given for each in fitted)
        fleet, power = stage("meter", lambda: with_meter(fits, settings.site, counted, warnings))
    else:
        fleet, power = [fit.group for fit in fits], without_meter(fits[0])
    not_from_site = settings.whole.model_fields_set | ({"rated_power"} if metered else set())
    tables, assumed, notes = [], [], []
    for group, (fit, selection, given) in zip(fleet, fitted, strict=True):
        label = f"{group.name}: " if len(fleet) > 1 else ""
        lines = scale_assumed(group, given, metered)
        lines += physics_assumed(group, fit, selection, degrees) + stages_assumed(group, fit, degrees)
        if kept := sorted(site.get(group.name, {}).keys() - not_from_site):
            lines.append(f"{', '.join(kept)}: taken from {site_file}.")
        assumed += [label + line for line in lines]
        notes += [label + line for line in fit_notes(group, fit, selection, degrees)]
        doubt = doubt_about_fit(fit, degrees)
        warnings += [label + line for line in (doubt, *backup_warnings(group, given, fit)) if line]
        marks = {"fit_warning": doubt, "fit_error": _fit_error(group, fit, doubt)}
        tables.append(fleet_table(group.model_copy(update=marks)))
    if "timezone" not in settings.site.site.model_fields_set:
        assumed.append(f"site.timezone: {zone} is assumed, for the daily lists and for times with no zone.")
    for warning in warnings:
        logger.warning("%s", warning)
    homes = [home for fit in fits for home in fit.homes]
    run_time = {fit.group.name: fit.run_time for fit in fits}
    return Fit(tables, homes, logs.set_aside, assumed, notes, power, run_time, fits[0].example, zone, degrees, warnings)
