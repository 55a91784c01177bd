"""The last good forecast, kept for when no service answers."""

import hashlib
import json
import os
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.errors import InputError
from tclcore.inputs.series.quantities import COLDEST_AIR, HOTTEST_AIR, LONGEST_WEATHER_SPAN
from tclcore.inputs.series.samples import Samples, instant_samples
from tclcore.inputs.weather_formats.found import BRIGHTEST_SUN, Found, Sky
from tclcore.settings.root import Settings


@dataclass(frozen=True)
class Kept:
    forecast: Found
    service: str
    fetched: float
    """[Unix s]"""


def kept_path(folder: Path, settings: Settings, past: bool) -> Path:
    """One file for each place and endpoint, so that neither another site nor a backtest replaces it."""
    identity = (settings.site.latitude, settings.site.longitude, settings.weather.url, past)
    return folder / f"forecast-{hashlib.sha256(repr(identity).encode()).hexdigest()[:16]}.json"


def _listed(values: FloatArray) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]


def keep(path: Path, kept: Kept) -> None:
    """Replace the file in one step. Raises OSError, and then leaves the old one."""
    samples, sky = kept.forecast.temperature, kept.forecast.sky
    document = {
        "service": kept.service,
        "fetched": kept.fetched,
        "attribution": kept.forecast.attribution,
        "times": samples.times.tolist(),
        "temperatures": _listed(samples.values),
    }
    for name, series in (("sun", sky.sun), ("cloud", sky.cloud)):
        if series:
            document[name] = {"times": series.times.tolist(), "values": _listed(series.values)}
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        with draft.open("w", encoding="utf-8") as file:
            json.dump(document, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def _series(times: Any, values: Any, lowest: float, highest: float) -> Samples:
    times, values = np.array(times, dtype=float), np.array(values, dtype=float)
    whole = times.ndim == 1 and times.size > 0 and times.shape == values.shape
    if not whole or not (np.abs(times) < 7e9).all() or ((values < lowest) | (values > highest)).any():
        raise ValueError
    return instant_samples(times, values, LONGEST_WEATHER_SPAN)


def recall(path: Path) -> Kept:
    try:
        document = json.loads(path.read_bytes())
        temperature = _series(document["times"], document["temperatures"], COLDEST_AIR, HOTTEST_AIR)
        sun, cloud = (
            _series(document[name]["times"], document[name]["values"], 0, highest) if name in document else None
            for name, highest in (("sun", BRIGHTEST_SUN), ("cloud", 1))
        )
        if not abs(fetched := float(document["fetched"])) < 7e9:
            raise ValueError
        found = Found(temperature, str(document["attribution"]), sky=Sky(sun, "kept with the forecast", cloud))
        return Kept(found, str(document["service"]), fetched)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError("no earlier forecast is kept") from None
    except (OSError, ValueError, KeyError, TypeError, OverflowError):
        raise InputError(f"the kept forecast {path} is damaged") from None
