"""The last good forecast, kept for when no service answers."""

import hashlib
import json
import os
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from tclcore.errors import InputError
from tclcore.inputs.series.samples import Samples
from tclcore.inputs.weather.air import COLDEST_AIR, HOTTEST_AIR, Weather, instant_samples
from tclcore.inputs.weather.sky import BRIGHTEST_SUN, Sky
from tclcore.reader.reading import Reading, show_duration, show_time
from tclcore.settings.root import Settings


def kept_path(folder: Path, settings: Settings, past: bool) -> Path:
    """One file for each place and endpoint, so that neither another site nor a backtest replaces it."""
    identity = (settings.site.latitude, settings.site.longitude, settings.weather.url, past)
    return folder / f"forecast-{hashlib.sha256(repr(identity).encode()).hexdigest()[:16]}.json"


def _listed(samples: Samples, key: str) -> dict[str, list[float | None]]:
    return {
        "times": samples.times.tolist(),
        key: [None if np.isnan(each) else each for each in samples.values.tolist()],
    }


def keep(path: Path, found: Weather, service: str, now: float) -> None:
    """Replace the file in one step. Raises OSError, and then leaves the old one."""
    document = {"service": service, "fetched": now, "attribution": found.attribution}
    document |= _listed(found.temperature, "temperatures")
    document |= {name: _listed(own, "values") for name in ("sun", "cloud") if (own := getattr(found.sky, name))}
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
    return instant_samples(times, values)


def recall(path: Path, now: float, max_age_minutes: float) -> tuple[Weather, Reading]:
    """Raises InputError, with the bare cause, if none will do at `now` [Unix s]."""
    try:
        document = json.loads(path.read_bytes())
        temperature = _series(document["times"], document["temperatures"], COLDEST_AIR, HOTTEST_AIR)
        sun, cloud = (
            _series(document[name]["times"], document[name]["values"], 0, highest) if name in document else None
            for name, highest in (("sun", BRIGHTEST_SUN), ("cloud", 1))
        )
        if not abs(fetched := float(document["fetched"])) < 7e9:
            raise ValueError
        found = Weather(temperature, str(document["attribution"]), sky=Sky(sun, "kept with the forecast", cloud))
        kept = f"the last good forecast, fetched from {document['service']} at {show_time(fetched)}"
    except (FileNotFoundError, NotADirectoryError):
        raise InputError("no earlier forecast is kept") from None
    except (OSError, ValueError, KeyError, TypeError, OverflowError):
        raise InputError(f"the kept forecast {path} is damaged") from None
    if (age := max(now - fetched, 0.0)) > max_age_minutes * 60:
        raise InputError(f"it is {show_duration(age)} old, past weather.max_age_minutes")
    reading = Reading(str(path), "weather", {"format": kept})
    reading.warn(f"using {kept}, {show_duration(age)} ago.")
    return found, reading
