"""What a source of weather held, before it is put on a plan's steps."""

from dataclasses import dataclass, replace

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.inputs.series.samples import Labels, Samples
from tclcore.reader.reading import DAY, Reading, counted, show_time

#: The edge of a cloud can lift the sun on the ground a little above the 1,361 W/m² that reach the Earth.
BRIGHTEST_SUN = 1600.0
# A pyranometer reads a little below zero at night [W/m²].
_DARKEST_READING = -50.0

Place = tuple[float, float]
"""Degrees north and east."""


@dataclass(frozen=True)
class Sky:
    """What a source says of the sun. Both series are instants."""

    sun: Samples | None = None
    """On level ground [W/m²]."""
    origin: str = ""
    """Where in the source that is, and how it was read."""
    cloud: Samples | None = None
    """The share of the sky that is covered."""
    place: Place | None = None


@dataclass(frozen=True)
class Found:
    temperature: Samples
    """[°C]"""
    attribution: str = ""
    issued: float | None = None
    """When the forecast was made [Unix s], if it says."""
    sky: Sky = Sky()


def place_at(latitude: object, longitude: object) -> Place | None:
    """The place that a header or a reply gives, if it is one."""
    try:
        north, east = (float(str(part).replace(",", ".").replace("−", "-")) for part in (latitude, longitude))
    except ValueError:
        return None
    return (north, east) if abs(north) <= 90 and abs(east) <= 180 else None


def noon_error(times: FloatArray, sun: FloatArray, place: Place) -> float:
    """How long [s] after the place's mean noon the sun of whole days is centred; 0 if there is none."""
    phase = 2 * np.pi * (times / DAY + place[1] / 360 - 0.5)
    return float(np.angle(np.nansum(sun * np.exp(1j * phase))) * DAY / (2 * np.pi))


def sunlit(sky: Sky, samples: Samples, name: str, labels: Labels, reading: Reading) -> Sky:
    """The `sky` with the sun of the column `name` as instants. Impossible values count as missing, unless many are."""
    values = samples.values
    impossible = (values < _DARKEST_READING) | (values > BRIGHTEST_SUN)
    if impossible.any():
        first = f"{values[impossible][0]:g} W/m² at {show_time(samples.times[impossible][0])}"
        if impossible.sum() > max(2, 0.1 * (np.abs(values) > 0).sum()):
            raise reading.refusal(f"the sun cannot be {first}", "Check its unit, and that it is not a running total")
        reading.warn(f"{counted(int(impossible.sum()), 'impossible value')} of the sun taken as missing, like {first}.")
    sun = replace(samples, values=np.where(impossible, np.nan, np.maximum(values, 0)))
    meaning = {"instant": "instants", "start": "means of the time after", "end": "means of the time before"}[labels]
    if labels != "instant" and len(sun.times) > 1:
        # A mean lies at the middle of its interval. The outer halves of the first and the last are held.
        spans = sun.spans if labels == "start" else np.r_[sun.spans[0], sun.spans[:-1]]
        middles = sun.times + (spans if labels == "start" else -spans) / 2
        times = np.r_[middles[0] - spans[0] / 2, middles, middles[-1] + spans[-1] / 2]
        reach = np.r_[spans[0] / 2, (spans[:-1] + spans[1:]) / 2, spans[-1] / 2, 0.0]
        sun = Samples(times, np.pad(sun.values, 1, mode="edge"), reach)
    return replace(sky, sun=sun, origin=f"{name!r}, as {meaning}")
