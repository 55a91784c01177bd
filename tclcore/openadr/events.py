"""A grid operator's events as they were sent, and what is known of them after each new list."""

import math
from datetime import UTC, datetime, timedelta
from typing import Literal
from xml.etree.ElementTree import Element

from pydantic import BaseModel

from tclcore.openadr.messages import read_duration, read_time, text, texts
from tclcore.settings.openadr import VenSettings

#: The end of an event that lasts until it is cancelled.
OPEN_END = datetime(2200, 1, 1, tzinfo=UTC)

Answer = Literal["optIn", "optOut"]


class Interval(BaseModel):
    start: datetime
    end: datetime
    value: float


class Signal(BaseModel):
    name: str
    type: str
    quantity: str
    """Like "powerReal" or "currencyPerKWh"; "" if the signal states none."""
    unit: str
    scale: str
    """An SI prefix like "k", or "none"."""
    intervals: list[Interval]


class Content(BaseModel):
    """What one version of an event asks."""

    modification: int = 0
    priority: int = 0
    """1 is the highest, and 0 the lowest."""
    test: bool = False
    signals: list[Signal] = []
    flaw: str = ""
    """Why it cannot be read, if it cannot."""


class Event(BaseModel):
    id: str
    content: Content
    wants_answer: bool
    withdrawn: datetime | None = None
    """When it was first seen to be cancelled, completed or no longer listed. It asks nothing from then on."""
    listed: bool = True
    """Whether the server's latest list has it."""
    verdict: Answer | None = None
    """Whether the last plan that reached this version can deliver it."""
    answered: Answer | None = None
    """What the server has been told of this version."""

    @property
    def start(self) -> datetime:
        return min((signal.intervals[0].start for signal in self.content.signals), default=OPEN_END)

    @property
    def stated_end(self) -> datetime:
        return max((signal.intervals[-1].end for signal in self.content.signals), default=OPEN_END)

    @property
    def end(self) -> datetime:
        return min(self.stated_end, self.withdrawn or OPEN_END)

    def is_left_out(self, ven: VenSettings) -> bool:
        """Whether plans leave it out, because the fleet has opted out of it."""
        return self.verdict == "optOut" and self.wants_answer and ven.after_opt_out == "rest"


class VenState(BaseModel):
    """What a site remembers of its operator's server between polls."""

    ven_id: str = ""
    """From the registration; "" if there is none."""
    poll_period: timedelta = timedelta(0)
    """The least time between two polls that the server asks for."""
    polled: datetime | None = None
    request_id: str = ""
    """Of the last list that had news, which answers must quote."""
    listed_at: datetime | None = None
    """When the server last gave its list, to the minute."""
    revision: int = 0
    """Counts the changes in what is asked. Each plan notes the one that it knew."""
    events: list[Event] = []
    """In the order in which they were first heard."""


def _number(element: Element, path: str) -> float:
    try:
        value = float(text(element, path))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e18:
        raise ValueError(f"{text(element, path)[:40]!r} is not a usable number")
    return value


def _signal(element: Element, start: datetime, end: datetime) -> Signal:
    """Intervals follow one another from the event's `start`, unless they state their own."""
    name = text(element, "signalName")
    intervals: list[Interval] = []
    for each in element.findall("intervals/interval"):
        earliest = intervals[-1].end if intervals else start
        first = read_time(each, "dtstart/date-time") if text(each, "dtstart/date-time") else earliest
        length = read_duration(each, "duration/duration") if text(each, "duration/duration") else None
        last = first + length if length else end
        if not earliest <= first < last <= end:
            raise ValueError(f"the intervals of {name} overlap, or leave the event's active period")
        intervals.append(Interval(start=first, end=last, value=_number(each, "signalPayload/payloadFloat/value")))
    if not intervals:
        raise ValueError(f"{name} has no intervals")
    quantity = element.find("*[itemUnits]")
    return Signal(
        name=name.upper(),
        type=text(element, "signalType"),
        quantity="" if quantity is None else quantity.tag,
        unit=text(element, "*/itemUnits"),
        scale=text(element, "*/siScaleCode"),
        intervals=intervals,
    )


def _content(element: Element, ven_id: str) -> Content:
    content = Content(test=text(element, "eventDescriptor/testEvent").lower() not in ("", "false"))
    try:
        content.modification = int(_number(element, "eventDescriptor/modificationNumber"))
        if text(element, "eventDescriptor/priority"):
            content.priority = int(_number(element, "eventDescriptor/priority"))
        start = read_time(element, "eiActivePeriod/properties/dtstart/date-time")
        length = read_duration(element, "eiActivePeriod/properties/duration/duration")
        end = start + length if length else OPEN_END
        content.signals = [_signal(each, start, end) for each in element.findall("eiEventSignals/eiEventSignal")]
    except ValueError as error:
        content.flaw = str(error)
    if not text(element, "eventDescriptor/eventID"):
        content.flaw = "it has no eventID"
    vens = texts(element, "eiTarget/venID")
    if vens and ven_id not in vens and len(vens) == len(element.findall("eiTarget/*")):
        content.flaw = f"it is addressed to the VEN {vens[0]!r}, and this is {ven_id!r}"
    return content


def _event(element: Element, ven_id: str, now: datetime) -> Event:
    event = Event(
        id=text(element, "eiEvent/eventDescriptor/eventID"),
        content=_content(element.findall("eiEvent")[0], ven_id),
        wants_answer=text(element, "oadrResponseRequired") != "never",
    )
    status = text(element, "eiEvent/eventDescriptor/eventStatus")
    if status == "cancelled" or (status == "completed" and now < event.stated_end):
        event.withdrawn = now
    return event


def read_events(message: Element, ven_id: str, now: datetime) -> list[Event]:
    """The events of an oadrDistributeEvent. One that cannot be read comes with its flaw."""
    return [_event(each, ven_id, now) for each in message.findall("oadrEvent[eiEvent]")]


def take_list(state: VenState, listed: list[Event], now: datetime) -> None:
    """Bring `state` up to date with the server's whole list. An event that it leaves out is thereby cancelled.

    Events that are over stay, so that they can be settled. A version older than the known one is passed over.
    """
    before = _still_asked(state, now)
    known = {event.id: event for event in state.events}
    for event in listed:
        old = known.get(event.id)
        if old and old.listed and event.content.modification < old.content.modification:
            continue
        if old and old.withdrawn and event.withdrawn:
            event.withdrawn = old.withdrawn
        elif not old and event.withdrawn:
            # It was cancelled before it was ever heard of, so no part of it was asked of the fleet.
            event.withdrawn = min(now, event.start)
        if old and old.listed and old.content == event.content and old.withdrawn == event.withdrawn:
            event.verdict = old.verdict
            event.answered = old.answered
        known[event.id] = event
    for absent in known.keys() - {event.id for event in listed}:
        known[absent].listed = False
        known[absent].withdrawn = known[absent].withdrawn or now
    state.events = [event for event in known.values() if event.listed or _worth_keeping(event, now)]
    state.revision += _still_asked(state, now) != before
    state.listed_at = now.replace(second=0, microsecond=0)


def _worth_keeping(event: Event, now: datetime) -> bool:
    """Prices come every day and are never settled, so they would only make the record grow."""
    only_prices = all(signal.name.endswith("_PRICE") for signal in event.content.signals)
    return event.start < event.end and not (only_prices and now - event.end > timedelta(days=1))


def _still_asked(state: VenState, now: datetime) -> dict[str, Content]:
    return {event.id: event.content for event in state.events if event.end > now}
