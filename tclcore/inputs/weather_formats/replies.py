"""What the JSON replies of both services have in common."""

from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.errors import InputError
from tclcore.inputs.series.quantities import COLDEST_AIR, HOTTEST_AIR, LONGEST_WEATHER_SPAN
from tclcore.inputs.series.samples import Samples, instant_samples
from tclcore.inputs.weather_formats.found import Sky
from tclcore.reader.reading import Reading, counted, show_time

#: What indexing and converting a document of the wrong shape raises.
MALFORMED = (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError)


def instant(text: str, offset: float | None = None) -> float:
    moment = datetime.fromisoformat(text.strip())
    if moment.tzinfo is None and offset is None:
        raise ValueError(f"{text!r} has no offset")
    seconds = moment.timestamp() if moment.tzinfo else moment.replace(tzinfo=UTC).timestamp() - (offset or 0)
    if not abs(seconds) < 7e9:
        raise ValueError(f"{text!r} is out of range")
    return seconds


def number(value: Any) -> float:
    if isinstance(value, bool):
        raise TypeError(f"{value} is not a number")
    return np.nan if value is None else float(value)


def malformed(service: str, error: Exception, reading: Reading) -> Exception:
    detail = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:200]
    return reading.refusal(f"this is not a whole {service} reply ({detail})", "Fetch it again")


def checked(times: FloatArray, values: FloatArray, reading: Reading) -> Samples:
    """Both services now and then send absurd values, which count as missing."""
    if not times.size or not (np.abs(times) < 7e9).all():
        raise reading.refusal("the reply has no temperatures at usable times", "Fetch it again")
    absurd = (values < COLDEST_AIR) | (values > HOTTEST_AIR)
    if absurd.any():
        first = f"{values[absurd][0]:g} °C at {show_time(times[absurd][0])}"
        if 2 * absurd.sum() > np.isfinite(values).sum():
            raise reading.refusal(f"most of its temperatures are impossible, like {first}", "Fetch it again")
        reading.warn(f"{counted(int(absurd.sum()), 'impossible temperature')} taken as missing, like {first}.")
    samples = instant_samples(times, np.where(absurd, np.nan, values), LONGEST_WEATHER_SPAN)
    return replace(samples, advice="Use a forecast that covers the plan")


def optional_sky(parse: Callable[[], Sky], reading: Reading) -> Sky:
    """A fault in the sun is not worth the temperatures, since the sun can be estimated."""
    try:
        return parse()
    except (InputError, *MALFORMED) as error:
        reading.warn(f"its sun or cloud cover cannot be read ({reading.cause_of(error)[:200]}).")
        return Sky()
