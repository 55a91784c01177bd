"""A site's OpenADR events: fetching them from the grid operator, keeping them, and answering them."""

import hashlib
import logging
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from tclcore.archive.holds import lasting, read_holds
from tclcore.archive.paths import OPENADR_FOLDER, site_folder
from tclcore.archive.state_files import read_state, updating
from tclcore.errors import ServiceError, TclplanError
from tclcore.inputs.download import shown_address
from tclcore.inputs.price import Price
from tclcore.inputs.request import Request, read_request
from tclcore.openadr.events import OPEN_END, Answer, Event, VenState
from tclcore.openadr.meaning import (
    Meaning,
    UnclearEventError,
    events_to_follow,
    interpret,
    without_overlaps,
)
from tclcore.openadr.messages import NOT_SUPPORTED, OK
from tclcore.openadr.request import EventRequest, delivered_share, event_request, same_currency
from tclcore.openadr.ven import Ven
from tclcore.reader.reading import Reading, show_time
from tclcore.settings.root import Settings
from tclcore.window import Window

logger = logging.getLogger(__name__)


def _file(settings: Settings) -> Path:
    """One for each server and name, so that trying another cannot cancel the events of this one."""
    identity = f"{(settings.request.url or '').rstrip('/')} {settings.request.ven_name}"
    return site_folder(settings) / OPENADR_FOLDER / f"events-{hashlib.sha256(identity.encode()).hexdigest()[:8]}.json"


def _reading(settings: Settings) -> Reading:
    return Reading(shown_address(settings.request.url or ""), "request")


def _ven_without_retries(settings: Settings, state: VenState) -> Ven:
    """For what will soon be tried again anyway."""
    return Ven(settings.request.model_copy(update={"retries": 0}), state, _reading(settings))


def read_site_request(settings: Settings, window: Window, **options: Any) -> Request:
    """The request from its file, with the `options` of `read_request`, or from the operator's events."""
    if settings.request.source != "openadr":
        return read_request(settings, window, **options)
    reading = _reading(settings)
    with updating(_file(settings), VenState) as state:
        try:
            Ven(settings.request, state, reading).fetch_events()
        except ServiceError as error:
            if state.listed_at is None:
                raise ServiceError(
                    f"No events could be had from {error}.\nCheck request.url, request.ven_name and the certificates."
                ) from None
            reading.warnings.append(f"{error}. The events known at {show_time(state.listed_at.timestamp())} stand.")
    return event_request(settings, state, window, reading)


def events_revision(settings: Settings) -> int | None:
    """A number that changes with the operator's known events; None for a site that has no operator."""
    return read_state(_file(settings), VenState).revision if settings.request.source == "openadr" else None


def known_events(settings: Settings) -> pd.DataFrame:
    """The known events that ask for power and are followed, past ones included. The server is not asked.

    Returns a row an event, in order: `id`, `start` and `end` (UTC; cut short by a cancellation), and the mean `power`
    [MW] above the baseline, which is NaN where the event states a total or a multiple. No rows overlap: an event has
    one for each stretch in which no other takes priority. A stretch that has no end yet is left out.
    """
    meanings = events_to_follow(read_state(_file(settings), VenState).events, settings, _reading(settings))
    owners = [meaning.event.id for meaning in meanings for _ in meaning.power]
    pieces = without_overlaps([ask for meaning in meanings for ask in meaning.power])
    rows = []
    for name, stretch in groupby(pieces, key=lambda piece: owners[piece[0]]):
        asks = [ask for _, ask in stretch]
        if asks[-1].end < OPEN_END.timestamp():
            energy = sum(ask.amount * (ask.end - ask.start) for ask in asks)
            power = energy / (asks[-1].end - asks[0].start) if all(ask.factor == 1 for ask in asks) else float("nan")
            rows.append((name, asks[0].start, asks[-1].end, power))
    table = pd.DataFrame(rows, columns=["id", "start", "end", "power"])
    return table.assign(**{name: pd.to_datetime(table[name], unit="s", utc=True) for name in ("start", "end")})


def _can_judge(meaning: Meaning, window: Window) -> bool:
    """Whether a plan sees enough to judge an event: all that is left of it, or its start and half a horizon."""
    asks = meaning.power or meaning.price
    if not asks:
        return True
    start, end = window.start.timestamp(), window.end.timestamp()
    return asks[-1].end > start and (asks[-1].end <= end or asks[0].start <= (start + end) / 2)


def judge_events(
    settings: Settings, request: Request, price: Price | None, window: Window, plan: xr.Dataset
) -> tuple[list[Event], list[str]]:
    """The events that `plan` reaches, each with its verdict, and a warning for each that it falls short of."""
    judged, warnings = [], []
    for meaning in request.meanings if isinstance(request, EventRequest) else ():
        if not _can_judge(meaning, window):
            continue
        event = meaning.event
        share = delivered_share(meaning, window, plan.baseline_power.values, plan.reference_power.values)
        enough = share >= settings.request.opt_in_share
        priced = not meaning.price or (price is not None and same_currency(meaning.currency, price.currency))
        # The operator counts on an opt-in once the event has begun.
        committed = event.verdict == "optIn" and event.start <= window.start
        verdict: Answer = "optIn" if committed or (enough and priced) else "optOut"
        judged.append(event.model_copy(update={"verdict": verdict}))
        if not enough:
            answer = "" if committed or not event.wants_answer else ", so the answer is opt-out"
            warnings.append(f"The plan delivers only {share:.0%} of event {event.id!r}{answer}.")
    return judged, warnings


def _due_answer(event: Event, settings: Settings, held: bool) -> tuple[Answer | None, int, str]:
    """The answer, or None while it waits for a plan, with its status code and that code's description."""
    if event.withdrawn:
        return "optIn", OK, "The cancellation is noted."
    try:
        interpret(event, settings)
    except UnclearEventError:
        return "optOut", NOT_SUPPORTED, "The event cannot be interpreted."
    if held or (event.content.test and settings.request.test_events == "ignore"):
        return "optOut", OK, "OK"
    return event.verdict, OK, "OK"


def _send_answers(settings: Settings, state: VenState) -> None:
    """Send each answer that the server lacks. One that fails does not keep the others back."""
    ven = _ven_without_retries(settings, state)
    now = datetime.now(UTC)
    held = lasting(read_holds(site_folder(settings))) is not None
    failure = None
    for event in state.events:
        if held:
            event.verdict = None
        if not (event.listed and event.wants_answer and now < event.stated_end):
            continue
        answer, code, description = _due_answer(event, settings, held)
        if answer and answer != event.answered:
            try:
                ven.answer(event, answer, code, description)
                logger.info("The operator's event %r is answered with %s.", event.id, answer)
            except ServiceError as error:
                failure = ServiceError(f"The answer to event {event.id!r} did not reach {error}")
    if failure:
        raise failure


def answer_operator(settings: Settings, judged: list[Event]) -> None:
    """Keep the verdicts of a published plan, and tell the server. The plan stands whatever goes wrong here."""
    if settings.request.source != "openadr":
        return
    verdicts = {event.id: event for event in judged}
    try:
        with updating(_file(settings), VenState) as state:
            for event in state.events:
                if event.id in verdicts and verdicts[event.id].content == event.content:
                    event.verdict = verdicts[event.id].verdict
                    state.revision += event.is_left_out(settings.request)
            _send_answers(settings, state)
    except TclplanError as error:
        logger.warning("%s. It will be tried again.", str(error).rstrip("."))


def poll_operator(settings: Settings) -> None:
    """Between runs: take the server's events, and send the answers that need no new plan."""
    with updating(_file(settings), VenState) as state:
        _ven_without_retries(settings, state).fetch_events()
        _send_answers(settings, state)
