"""What an operator's events ask: power and prices by interval, and then by step."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.inputs.series.samples import Samples
from tclcore.inputs.series.steps import where_given
from tclcore.openadr.events import Event, Signal
from tclcore.reader.reading import Reading, show_time
from tclcore.settings.root import Settings
from tclcore.settings.series import RequestSettings
from tclcore.window import Window

_SI_EXPONENTS = {"p": -12, "n": -9, "micro": -6, "m": -3, "c": -2, "d": -1, "none": 0, "k": 3, "M": 6, "G": 9, "T": 12}
_PRICE_SIGNALS = ("ELECTRICITY_PRICE", "ENERGY_PRICE")


class UnclearEventError(ValueError):
    """An event whose meaning would have to be guessed."""


class Ask(NamedTuple):
    """From `start` to `end` [Unix s], the value is `amount` plus `factor` times what it would be with no event.

    Amounts are in MW, or per MWh. So a setpoint or a price has the factor 0, and a delta 1.
    """

    start: float
    end: float
    amount: float
    factor: float


@dataclass(frozen=True)
class Meaning:
    event: Event
    power: list[Ask]
    price: list[Ask]
    currency: str
    unused: list[str]
    """The names of signals that say something else."""


def _asks(signal: Signal, types: tuple[str, str, str], quantity: str, per_unit: float) -> list[Ask]:
    """`types` are the signal's absolute, relative and multiplying ones. `per_unit` converts its unscaled unit."""
    if signal.type not in types:
        raise UnclearEventError(f"{signal.name} has the type {signal.type!r}, which is none of {', '.join(types)}")
    spans = [(each.start.timestamp(), each.end.timestamp(), each.value) for each in signal.intervals]
    if signal.type == types[2]:
        return [Ask(start, end, 0.0, value) for start, end, value in spans]
    if signal.quantity != quantity or signal.scale not in _SI_EXPONENTS:
        stated = f"is in {signal.quantity} with the scale {signal.scale!r}" if signal.quantity else "states no unit"
        raise UnclearEventError(f"{signal.name} {stated}, where {quantity} with an SI scale is needed")
    size = per_unit * 10.0 ** _SI_EXPONENTS[signal.scale]
    return [Ask(start, end, value * size, float(signal.type == types[1])) for start, end, value in spans]


def _dispatched(signal: Signal, request: RequestSettings) -> list[Ask]:
    if signal.quantity == "powerReal" and signal.unit not in ("W", "J/s"):
        raise UnclearEventError(f"LOAD_DISPATCH is in {signal.unit!r}, where OpenADR has W with an SI scale")
    asks = _asks(signal, ("setpoint", "delta", "multiplier"), "powerReal", request.scale / 1e6)
    if signal.type != "delta" and any(min(ask.amount, ask.factor) < 0 for ask in asks):
        raise UnclearEventError(f"its {signal.type} is negative, and no fleet can draw that")
    return asks


def _by_level(signal: Signal, request: RequestSettings) -> list[Ask]:
    """Level 0 is normal operation, which asks nothing unless the user's table says otherwise."""
    levels = {float(level): power for level, power in (request.levels or {}).items()}
    if unknown := [each.value for each in signal.intervals if each.value and each.value not in levels]:
        raise UnclearEventError(f"request.levels does not say how many MW the SIMPLE level {unknown[0]:g} asks for")
    listed = (each for each in signal.intervals if each.value in levels)
    return [Ask(each.start.timestamp(), each.end.timestamp(), levels[each.value], 1.0) for each in listed]


def _prices(signal: Signal, settings: Settings) -> list[Ask]:
    asks = _asks(signal, ("price", "priceRelative", "priceMultiplier"), "currencyPerKWh", 1000)
    if signal.type != "price" and not settings.price.given:
        raise UnclearEventError(f"its {signal.type} changes the usual price, and the settings give no [price]")
    return asks


def _only(event: Event, *names: str) -> Signal | None:
    found = [signal for signal in event.content.signals if signal.name in names]
    if len(found) > 1:
        raise UnclearEventError(f"it has {len(found)} signals for {' or '.join(names)}")
    return found[0] if found else None


def interpret(event: Event, settings: Settings) -> Meaning:
    """What `event` asks up to its end. Raises UnclearEventError.

    Operators send SIMPLE beside a finer signal, for the VENs that know no other, so it gives way to LOAD_DISPATCH.
    Beside a price, it counts only if the user has a table for it.
    """
    if event.content.flaw:
        raise UnclearEventError(event.content.flaw)
    dispatch = _only(event, "LOAD_DISPATCH")
    priced = _only(event, *_PRICE_SIGNALS)
    simple = _only(event, "SIMPLE")
    unused = [each.name for each in event.content.signals if each not in (dispatch, priced, simple)]
    if dispatch:
        power = _dispatched(dispatch, settings.request)
    elif simple and (settings.request.levels or not priced):
        power = _by_level(simple, settings.request)
    elif priced:
        power = []
    else:
        found = ", ".join(unused) or "no signal"
        raise UnclearEventError(f"it has {found}, and only LOAD_DISPATCH, SIMPLE and prices of energy are followed")
    price = _prices(priced, settings) if priced else []
    end = event.end.timestamp()
    power, price = ([ask._replace(end=min(ask.end, end)) for ask in asks if ask.start < end] for asks in (power, price))
    return Meaning(event, power, price, priced.unit if priced else "", unused)


def _followed(event: Event, settings: Settings, reading: Reading) -> Meaning | None:
    if event.is_left_out(settings.request):
        reading.warn(f"event {event.id!r} is left out, since the fleet has opted out of it.")
        return None
    if event.content.test and settings.request.test_events == "ignore":
        reading.warn(f'event {event.id!r} is a test, and moves nothing unless request.test_events = "follow".')
        return None
    try:
        meaning = interpret(event, settings)
    except UnclearEventError as error:
        reading.warn(f"event {event.id!r} is left out, since {error}.")
        return None
    if meaning.unused:
        reading.warn(f"event {event.id!r} is followed without its {', '.join(meaning.unused)}.")
    return meaning


def events_to_follow(events: Sequence[Event], settings: Settings, reading: Reading) -> list[Meaning]:
    """The events to plan for, highest priority first, then as first heard. `reading` is warned of the others."""
    meanings = [meaning for event in events if (meaning := _followed(event, settings, reading))]
    meanings.sort(key=lambda meaning: meaning.event.content.priority or np.inf)
    for index, later in enumerate(meanings):
        for earlier in meanings[:index]:
            if earlier.event.content.priority == later.event.content.priority and (time := _conflict(earlier, later)):
                reading.warn(
                    f"events {earlier.event.id!r} and {later.event.id!r} overlap from {show_time(time)} with the same "
                    "priority, so the first, which came first, is followed there."
                )
    return meanings


def _conflict(first: Meaning, second: Meaning) -> float | None:
    """The first time [Unix s] at which both ask for a power, or both state a price."""
    pairs = [(a, b) for x, y in ((first.power, second.power), (first.price, second.price)) for a in x for b in y]
    return min((max(a.start, b.start) for a, b in pairs if a.start < b.end and b.start < a.end), default=None)


def without_overlaps(asks: Sequence[Ask]) -> Iterator[tuple[int, Ask]]:
    """In order of time, the parts of `asks` that no earlier one of them overlaps, each with its ask's index."""
    times = sorted({time for ask in asks for time in (ask.start, ask.end)})
    for start, end in pairwise(times):
        index = next((index for index, ask in enumerate(asks) if ask.start <= start < ask.end), None)
        if index is not None:
            yield index, asks[index]._replace(start=start, end=end)


def asks_on_steps(asks: Sequence[Ask], window: Window) -> tuple[FloatArray, FloatArray]:
    """The amount and the factor in each step and step of look-ahead, or NaN. Of asks that overlap, the first holds."""
    pieces = [piece for _, piece in without_overlaps(asks)]
    starts, ends, amounts, factors = np.array(pieces, dtype=float).reshape(-1, 4).T
    samples = [Samples(starts, values, ends - starts, "start", ended=True) for values in (amounts, factors)]
    amount, factor = (where_given(each, window, Reading("", "request"), least_share=0.0)[0] for each in samples)
    return amount, factor
