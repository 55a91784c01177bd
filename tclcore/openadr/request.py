"""An operator's events as a run's request and price, and whether its plan delivers them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.inputs.price import Price
from tclcore.inputs.request import Request, warn_if_out_of_scale
from tclcore.openadr.events import VenState
from tclcore.openadr.meaning import Meaning, asks_on_steps, events_to_follow
from tclcore.reader.reading import Reading, counted, show_time
from tclcore.settings.root import Settings
from tclcore.window import Window

_CURRENCY_CODES = {"€": "EUR", "£": "GBP"}


@dataclass(frozen=True, kw_only=True)
class EventRequest(Request):
    meanings: list[Meaning]
    """Of the events that are followed, the highest priority first."""
    revision: int
    """That of the events from which it was made."""


def event_request(settings: Settings, state: VenState, window: Window, reading: Reading) -> EventRequest:
    """The request for `window`. It names every event to come that is not followed, however far off."""
    meanings = events_to_follow([event for event in state.events if event.end > window.start], settings, reading)
    power, factor = asks_on_steps([ask for meaning in meanings for ask in meaning.power], window)
    reading.note("format", f"OpenADR 2.0b, as the VEN {state.ven_id or settings.request.ven_name!r}")
    reading.note("events", f"{counted(len(meanings), 'event')} followed")
    for number, meaning in enumerate(meanings, 1):
        event = meaning.event
        signals = ", ".join(f"{signal.name} {signal.type}" for signal in event.content.signals)
        span = f"{show_time(event.start.timestamp())} to {show_time(event.end.timestamp())}"
        reading.note(f"event {number}", f"{event.id!r}, version {event.content.modification}: {signals}, {span}")
    warn_if_out_of_scale(power[: window.steps], settings, reading)
    warnings = tuple(reading.warnings)
    return EventRequest(power, reading.origin, warnings, reading, factor, meanings=meanings, revision=state.revision)


def same_currency(code: str, label: str) -> bool:
    """Whether an event's ISO `code` can be the currency of a price file, whose `label` may be as vague as "$"."""
    label = _CURRENCY_CODES.get(label, label)
    if label.endswith("$"):
        return not code or code.endswith(("D", "MXN"))
    return not code or len(label) != 3 or code == label


def with_event_prices(price: Price | None, request: Request | None, window: Window) -> Price | None:
    """The site's own `price`, if it has one, changed where the request's events state a price."""
    if not isinstance(request, EventRequest) or not (priced := [each for each in request.meanings if each.price]):
        return price
    reading = Reading(request.source, "price")
    currency = (price.currency if price else "") or priced[0].currency
    for meaning in priced:
        if not same_currency(meaning.currency, currency):
            reading.warn(f"the price of {meaning.event.id!r} is left out: it is in {meaning.currency}, not {currency}.")
    asks = [ask for meaning in priced if same_currency(meaning.currency, currency) for ask in meaning.price]
    amount, factor = asks_on_steps(asks, window)
    stated = ~np.isnan(amount)
    if price:
        count = len(price.price)
        values = np.where(stated[:count], amount[:count] + factor[:count] * price.price, price.price)
        source = f"{price.source} and {request.source}" if stated.any() else price.source
        return replace(price, price=values, source=source, warnings=(*price.warnings, *reading.warnings))
    if not stated.any():
        return None
    usual = float(np.nanmedian(amount))
    if not stated[: window.steps].all():
        reading.warn(
            f"its prices cover only part of the plan. The rest is taken at their median, {usual:g} {currency} per MWh, "
            "which favours no hour, and any cost that is shown rests on that. Give the usual tariff as [price]."
        )
    reading.note("unit", f"{currency} per MWh")
    return Price(np.where(stated, amount, usual), currency, request.source, tuple(reading.warnings), reading)


def delivered_share(meaning: Meaning, window: Window, baseline: FloatArray, promise: FloatArray) -> float:
    """How much of an event's energy within `window` is promised, from 0 to 1. The powers are in MW.

    Each hour counts on its own, so that more than was asked in one does not make up for another.
    """
    amount, factor = (each[: window.steps] for each in asks_on_steps(meaning.power, window))
    wanted = amount + (factor - 1) * baseline
    steps = np.flatnonzero(np.abs(wanted) > 1e-9)
    if not steps.size:
        return 1.0
    hours = (steps - steps[0]) * window.step_seconds // 3600
    shortfall = np.sign(wanted) * (wanted - (promise - baseline))
    missed = pd.Series(shortfall[steps]).groupby(hours).sum().clip(lower=0).sum()
    return max(0.0, 1 - float(missed / np.abs(wanted[steps]).sum()))
