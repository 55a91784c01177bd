"""The power that the balancing authority wants at each step."""

from dataclasses import dataclass, replace

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.errors import InputError
from tclcore.inputs.series.quantities import POWER
from tclcore.inputs.series.source import read_samples, start_reading
from tclcore.inputs.series.steps import judge_faults, on_steps, where_given
from tclcore.reader.reading import NoRowsError, Reading
from tclcore.settings.root import Settings
from tclcore.window import Window

# Shares of the fleet's rated power beyond which a unit or a scale is probably wrong.
_FAR_TOO_LARGE, _FAR_TOO_SMALL = 3.0, 0.005


@dataclass(frozen=True)
class Request:
    power: FloatArray
    """[MW], the mean over each published step, then over the look-ahead as far as the data reach.

    NaN where nothing is asked. Still a deviation if the settings say that it is one.
    """
    source: str
    warnings: tuple[str, ...]
    reading: Reading
    baseline_factor: FloatArray | None = None
    """By step, how much of the baseline to add to `power`, where that is not the same throughout."""


def no_request(window: Window) -> Request:
    nothing = np.full(window.steps + window.lookahead_steps, np.nan)
    return Request(nothing, "none", (), Reading("none is given, so nothing is asked", "request"))


def read_request(settings: Settings, window: Window, *, token: str | None = None, allow_gaps: bool = False) -> Request:
    """The request for `window`, after `minus_column`, `scale` and `offset`.

    `token` goes with a download, and is by default from the environment. With `allow_gaps`, steps that the
    data do not cover are NaN, and not a reason to refuse them.
    """
    request, free = settings.request, settings.request.gaps == "free"
    if not request.given:
        if settings.price.given or settings.plan.max_power is not None:
            return no_request(window)
        raise InputError(
            "There is no request to follow.\n"
            "Give --request FILE, or set request.path or request.url; `tclplan init` writes an example."
        )
    if request.source == "openadr":
        raise InputError("An OpenADR server's events serve only for plans.\nGive them as a file, with --request FILE.")
    reading = start_reading(request, "request")
    try:
        samples = read_samples(request, replace(POWER, sparse=free), settings.site, window, reading, token)
    except NoRowsError:
        if not free:
            raise
        reading.note("coverage", "no rows, so nothing is asked")
        return Request(no_request(window).power, reading.origin, tuple(reading.warnings), reading)
    if free:
        judge_faults(samples, window, reading, refuse=True)
        power, _ = where_given(samples, window, reading, least_share=0.0)
    else:
        if samples.ended or request.kind == "deviation":
            samples = replace(samples, advice=f'{samples.advice}, set request.gaps = "free" if these are events')
        limit, fill = request.max_gap_minutes, request.gaps == "fill"
        power = on_steps(
            samples, window, reading, max_gap_minutes=limit, average=True, allow_gaps=allow_gaps, fill_pauses=fill
        )
    meaning = "total power" if request.kind == "absolute" else "a deviation from the baseline"
    reading.note("meaning", f"{meaning}; times {request.scale:g}, plus {request.offset:g} MW")
    warn_if_out_of_scale(power[: window.steps], settings, reading)
    return Request(power, reading.origin, tuple(reading.warnings), reading)


def absolute_request(settings: Settings, request: Request, baseline: FloatArray) -> FloatArray:
    """Total power [MW] wanted, over the steps that both the request and the `baseline` [MW] reach."""
    count = min(len(request.power), len(baseline))
    if request.baseline_factor is not None:
        return request.power[:count] + request.baseline_factor[:count] * baseline[:count]
    return request.power[:count] + (baseline[:count] if settings.request.kind == "deviation" else 0.0)


def warn_if_out_of_scale(power: FloatArray, settings: Settings, reading: Reading) -> None:
    known = power[~np.isnan(power)]
    peak = float(np.abs(known).max(initial=0.0))
    absolute = settings.request.kind == "absolute"
    if peak > _FAR_TOO_LARGE * settings.capacity or (absolute and 0 < peak < _FAR_TOO_SMALL * settings.capacity):
        reading.warn(
            f"the request peaks at {peak:,.6g} MW, out of scale with the fleet's rated {settings.capacity:,.6g} MW; "
            "check request.unit, request.scale and request.offset."
        )
    elif absolute and (known < 0).sum() > known.size / 4:
        reading.warn(
            "the request is often negative, which no fleet can draw; if it is a change from the baseline, set "
            'request.kind = "deviation".'
        )
