"""What a source of weather held, before it is put on a plan's steps."""

from dataclasses import dataclass, replace

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.inputs.series.samples import Labels, Samples
from tclcore.reader.reading import Reading, counted, show_time
from tclcore.reader.times.stamps import DAY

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


def possible_sun(samples: Samples, reading: Reading) -> Samples:
    """With impossible values as missing. Where many are, the unit is wrong, and the rest are no better."""
    values = samples.values
    impossible = (values < _DARKEST_READING) | (values > BRIGHTEST_SUN)
    if impossible.any():
        first = f"{values[impossible][0]:g} W/m² at {show_time(samples.times[impossible][0])}"
        if impossible.sum() > max(2, 0.1 * (np.abs(values) > 0).sum()):
            raise reading.refusal(f"the sun cannot be {first}", "Check its unit, and that it is not a running total")
        reading.warn(f"{counted(int(impossible.sum()), 'impossible value')} of the sun taken as missing, like {first}.")
    return replace(samples, values=np.where(impossible, np.nan, np.maximum(values, 0)))


def centred(samples: Samples, labels: Labels) -> Samples:
    """Means over intervals, as instants at their middles. The outer halves of the first and the last are held."""
    if labels == "instant" or len(samples.times) < 2:
        return samples
    spans = samples.spans if labels == "start" else np.r_[samples.spans[0], samples.spans[:-1]]
    middles: FloatArray = samples.times + (spans if labels == "start" else -spans) / 2
    times = np.r_[middles[0] - spans[0] / 2, middles, middles[-1] + spans[-1] / 2]
    reach = np.r_[spans[0] / 2, (spans[:-1] + spans[1:]) / 2, spans[-1] / 2, 0.0]
    return Samples(times, np.pad(samples.values, 1, mode="edge"), reach)


def described(name: str, labels: Labels) -> str:
    meaning = {"instant": "instants", "start": "means of the time after", "end": "means of the time before"}[labels]
    return f"{name!r}, as {meaning}"
