"""The power that the balancing authority wants at each step."""

import os
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.errors import InputError, ServiceError
from tclcore.inputs.series.placing import require_time_columns, table_samples
from tclcore.inputs.series.quantities import power_column, powers
from tclcore.inputs.series.samples import Samples
from tclcore.inputs.series.steps import on_steps
from tclcore.inputs.services.download import Query, ReplyError, fetch, shown_address, usable_secret
from tclcore.reader.reading import Reading
from tclcore.reader.tables.formats import read_table
from tclcore.reader.tables.table import Column, Table
from tclcore.reader.times.wall import read_wall_times
from tclcore.settings.root import Settings
from tclcore.settings.series import RequestSettings
from tclcore.window import Window

TOKEN_VARIABLE = "TCLPLAN_REQUEST_TOKEN"

# Shares of the fleet's rated power beyond which a unit or a scale is probably wrong.
_FAR_TOO_LARGE, _FAR_TOO_SMALL = 3.0, 0.005


@dataclass(frozen=True)
class Request:
    power: FloatArray
    """[MW], the mean over each published step, then over the look-ahead as far as the data reach.

    Still a deviation if the settings say that it is one.
    """
    source: str
    warnings: tuple[str, ...]
    reading: Reading


def read_request(settings: Settings, window: Window, *, token: str | None = None, allow_gaps: bool = False) -> Request:
    """The request for `window`, after `minus_column`, `scale` and `offset`.

    `token` goes with a download, and is by default from the environment. With `allow_gaps`, steps that the
    data do not cover are NaN, which suits metered power.
    """
    request = settings.request
    source: Path | bytes
    if request.url is not None:
        reading = Reading(shown_address(request.url), "request")
        source = _download(request.url, request, token, reading)
    elif request.path is not None:
        reading, source = Reading(str(request.path), "request"), request.path
    else:
        raise InputError(
            "There is no request to follow.\n"
            "Give --request FILE, or set request.path or request.url; `tclplan init` writes an example."
        )
    table = read_table(source, request, settings.site, reading, partial(_columns, request=request, times=[]))
    samples = _samples(table, settings, window)
    power = on_steps(
        samples, window, reading, max_gap_minutes=request.max_gap_minutes, average=True, allow_gaps=allow_gaps
    )
    power = power * request.scale + request.offset
    meaning = "total power" if request.kind == "absolute" else "a deviation from the baseline"
    reading.note("meaning", f"{meaning}; times {request.scale:g}, plus {request.offset:g} MW")
    _warn_if_out_of_scale(power[: window.steps], settings, reading)
    return Request(power, reading.origin, tuple(reading.warnings), reading)


def absolute_request(settings: Settings, request: Request, baseline: FloatArray) -> FloatArray:
    """Total power [MW] wanted, over the steps that both the request and the `baseline` [MW] reach."""
    count = min(len(request.power), len(baseline))
    return request.power[:count] + (baseline[:count] if settings.request.kind == "deviation" else 0.0)


def _download(url: str, request: RequestSettings, token: str | None, reading: Reading) -> bytes:
    token = usable_secret(token or os.environ.get(TOKEN_VARIABLE), TOKEN_VARIABLE)
    query = Query(url, secret=token, roaming=True)
    if token and request.token_parameter:
        query = replace(query, parameters={request.token_parameter: token})
    elif token:
        header = {request.token_header: token} if request.token_header else {"Authorization": f"Bearer {token}"}
        query = replace(query, headers=header)

    def without_token(body: bytes) -> bytes:
        # Some services repeat the query in their reply, from where a message could quote it.
        return body.replace(token.encode(), b"*" * len(token)) if len(token) >= 8 else body

    try:
        return fetch(query, request, reading, without_token)
    except ReplyError as error:
        remedy = f"Check {TOKEN_VARIABLE}" if error.status in (401, 403) else "Check request.url, or try again later"
        raise ServiceError(f"The request could not be downloaded from {error}.\n{remedy}.") from None


def _columns(table: Table, request: RequestSettings, times: list[Column]) -> list[Column]:
    """The column of power, then the one to subtract if there is one."""
    minus = [table.column(request.minus_column, "minus_column")] if request.minus_column else []
    return [power_column(table, request.column, times + minus), *minus]


def _samples(table: Table, settings: Settings, window: Window) -> Samples:
    request = settings.request
    times = require_time_columns(table)
    columns = _columns(table, request, times.used)
    table.reading.note("column", " minus ".join(repr(column.name) for column in columns))
    (measure, energy), *subtracted = (powers(table, column, request.unit) for column in columns)
    for other, other_energy in subtracted:
        if other_energy != energy:
            raise table.refusal(
                "one of the two columns is power and the other energy", "Choose columns of the same kind"
            )
        measure = replace(measure, values=measure.values - other.values, flaws=measure.flaws | other.flaws)
    wall = read_wall_times(table, times, request.elapsed_unit, window.start.timestamp())
    measure = replace(measure, labels=request.labels, energy=energy)
    return table_samples(table, times, wall, measure, window, settings.site.timezone)


def _warn_if_out_of_scale(power: FloatArray, settings: Settings, reading: Reading) -> None:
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
