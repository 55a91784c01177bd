"""The power that the balancing authority wants at each step."""

from dataclasses import dataclass

import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.errors import InputError
from tclcore.inputs.first_reader import on_steps
from tclcore.inputs.reading import Reading
from tclcore.settings.root import Settings
from tclcore.window import Window


@dataclass(frozen=True)
class Request:
    power: FloatArray
    source: str
    warnings: tuple[str, ...]
    reading: Reading


def read_request(
    settings: Settings, window: Window, *, token: str | None = None, allow_gaps: bool = False
) -> Request:
    request = settings.request
    if request.path is None or not request.path.is_file():
        raise InputError(f"Cannot read the request {request.path}. Set request.path or request.url.")
    rows = pd.read_csv(request.path).rename(columns=lambda name: " ".join(name.split()))
    times = pd.DatetimeIndex(pd.to_datetime(rows.iloc[:, 0], format="mixed"))
    times = times if times.tz else times.tz_localize(request.timezone)
    values = rows[request.column or rows.columns[1]] - (
        rows[request.minus_column] if request.minus_column else 0
    )
    name = str(request.path)
    power = on_steps(times, values.to_numpy(float), window, name, hold=request.labels != "instant")
    return Request(power * request.scale + request.offset, name, (), Reading(name, "request"))


def absolute_request(settings: Settings, request: Request, baseline: FloatArray) -> FloatArray:
    """Total power [MW] wanted, over the steps that both the request and the `baseline` [MW] reach."""
    count = min(len(request.power), len(baseline))
    return request.power[:count] + (baseline[:count] if settings.request.kind == "deviation" else 0.0)
