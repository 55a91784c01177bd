"""Which files a settlement reads: those that it was given, and else the site's own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from tclcore.archive.paths import site_folder
from tclcore.errors import InputError
from tclcore.inputs.series.steps import on_steps
from tclcore.inputs.weather.air import find_padding
from tclcore.inputs.weather.files import read_weather_file
from tclcore.reader.reading import Reading
from tclcore.settings.root import Settings
from tclcore.settings.series import PowerSettings
from tclcore.settings.settle import MeteredSettings
from tclcore.settings.table import TableSettings, section_from
from tclcore.settings.weather import WeatherSettings
from tclcore.window import Window

#: A file; or its `path` with the keys that say how to read it.
Source = str | Path | Mapping[str, Any]
Options = TypeVar("Options", bound=TableSettings)

#: These are looked for in the site's folder, and a backtest leaves them there.
METERED_FILE = "metered.csv"
OBSERVED_FILE = "observed.csv"
# The sun is used if it is known for this share of the time that the temperature is.
_LEAST_SUN = 0.9


@dataclass(frozen=True)
class Sources:
    settings: Settings
    folder: Path
    """The site's part of the archive, which need not exist."""
    metered: MeteredSettings | None
    metered_section: str
    """The table whose keys govern `metered`."""
    events: PowerSettings | None
    observed: WeatherSettings | None
    warnings: tuple[str, ...]


def file_keys(role: str, source: Source) -> dict[str, Any]:
    """The `path` of the file for `--ROLE`, and its reading keys."""
    keys = dict(source) if isinstance(source, Mapping) else {"path": source}
    if not keys.get("path"):
        raise InputError(f"{role}.{next(iter(keys), 'path')} needs a file to apply to. Give --{role} FILE.")
    return keys


def _options(model: type[Options], role: str, source: Source | None, default: Path | None = None) -> Options | None:
    """The `default` file is read if no other is given and it exists."""
    source = source or {}
    if default and default.is_file() and isinstance(source, Mapping):
        source = {"path": default, **source}
    return section_from(model, role, file_keys(role, source)) if source else None


def find_sources(
    settings: Settings,
    metered: Source | None,
    events: Source | None,
    observed: Source | None,
    folder: Path | None = None,
) -> Sources:
    """A site that states no time zone takes that of the files, since days and hours are matched by the local clock."""
    folder = folder or site_folder(settings)
    load = _options(MeteredSettings, "metered", metered, folder / METERED_FILE)
    listed = _options(PowerSettings, "events", events)
    weather = _options(WeatherSettings, "observed", observed, folder / OBSERVED_FILE)
    section = "metered" if load else "meter"
    if load is None and settings.meter.given:
        load = MeteredSettings.model_validate(settings.meter.model_dump(exclude_unset=True))
    warnings = []
    if "timezone" not in settings.site.model_fields_set and listed:
        zones = [each.timezone for each in (load, listed, weather) if each and each.timezone not in (None, "UTC")]
        if zones:
            settings = settings.model_copy(update={"site": settings.site.model_copy(update={"timezone": zones[0]})})
        else:
            warnings.append(
                f"Days are those of {settings.site.timezone}; set site.timezone if the homes are elsewhere."
            )
    return Sources(settings, folder, load, section, listed, weather, tuple(warnings))


def read_observed(sources: Sources, times: pd.DatetimeIndex, reading: Reading) -> pd.DataFrame:
    """The `temperature` [°C] in the middle of each interval, and the `sun` [W/m²] if the file has it."""
    options = sources.observed
    step = times[1] - times[0]
    assert options is not None and options.path is not None
    middles = Window(times[0] + step / 2, int(step.total_seconds()), len(times))
    settings = sources.settings.model_copy(update={"weather": options})
    found = read_weather_file(options.path, settings, middles, reading, with_sun=True)
    padded, doubt = find_padding(found.temperature, middles, reading)
    if doubt:
        reading.warn(f"{doubt}, and is taken as missing.")
    temperature = replace(found.temperature, values=np.where(padded, np.nan, found.temperature.values))
    placed = partial(on_steps, max_gap_minutes=options.max_gap_minutes, average=False, allow_gaps=True)
    # The middle of the last interval may lie past the last reading.
    weather = pd.DataFrame({"temperature": placed(temperature, middles, reading)}, times).ffill(limit=1)
    if found.sky.sun:
        sun = pd.Series(placed(found.sky.sun, middles, reading), times).ffill(limit=1)
        if sun.count() >= _LEAST_SUN * weather.temperature.count():
            weather["sun"] = sun
        else:
            reading.warn("the sun is often missing, and is not used.")
    return weather
