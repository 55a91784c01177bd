"""The last good forecast, kept for when no service answers."""

import hashlib
import json
import os
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tclcore.errors import InputError
from tclcore.inputs.series.quantities import COLDEST_AIR, HOTTEST_AIR, LONGEST_WEATHER_SPAN
from tclcore.inputs.series.samples import instant_samples
from tclcore.inputs.weather_formats.replies import Temperatures
from tclcore.settings.root import Settings


@dataclass(frozen=True)
class Kept:
    forecast: Temperatures
    service: str
    fetched: float
    """[Unix s]"""


def kept_path(folder: Path, settings: Settings, past: bool) -> Path:
    """One file for each place and endpoint, so that neither another site nor a backtest replaces it."""
    identity = (settings.site.latitude, settings.site.longitude, settings.weather.url, past)
    return folder / f"forecast-{hashlib.sha256(repr(identity).encode()).hexdigest()[:16]}.json"


def keep(path: Path, kept: Kept) -> None:
    """Replace the file in one step. Raises OSError, and then leaves the old one."""
    samples = kept.forecast.samples
    document = {
        "service": kept.service,
        "fetched": kept.fetched,
        "attribution": kept.forecast.attribution,
        "times": samples.times.tolist(),
        "temperatures": [None if np.isnan(value) else value for value in samples.values.tolist()],
    }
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


def recall(path: Path) -> Kept:
    try:
        document = json.loads(path.read_bytes())
        times, values = (np.array(document[key], dtype=float) for key in ("times", "temperatures"))
        fetched = float(document["fetched"])
        whole = times.ndim == 1 and times.size > 0 and times.shape == values.shape
        if not whole or not (np.abs(np.append(times, fetched)) < 7e9).all():
            raise ValueError
        if ((values < COLDEST_AIR) | (values > HOTTEST_AIR)).any():
            raise ValueError
        samples = instant_samples(times, values, LONGEST_WEATHER_SPAN)
        return Kept(Temperatures(samples, str(document["attribution"])), str(document["service"]), fetched)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError("no earlier forecast is kept") from None
    except (OSError, ValueError, KeyError, TypeError, OverflowError):
        raise InputError(f"the kept forecast {path} is damaged") from None
