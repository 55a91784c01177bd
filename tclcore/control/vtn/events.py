"""The OpenADR event for each command, and how far each VEN has got with it."""

import uuid
from collections.abc import Iterable
from datetime import datetime
from typing import Any

from pydantic import BaseModel

from tclcore.archive.commands import Command

_UNITS = {"C": "celsius", "F": "fahrenheit"}


def target_of(group: str, cohort: int) -> str:
    """A cohort's groupID."""
    return f"{group}-{cohort}"


class StoredCommand(BaseModel, frozen=True):
    """A `Command`, in a form that can be stored."""

    group: str
    cohort: int
    start: datetime
    end: datetime
    offset: float
    unit: str
    off: bool


class Delivery(BaseModel):
    """Of one event to one VEN."""

    sent: int
    """The last modification that was handed over, though it may not have arrived."""
    until: datetime
    """The latest end that the VEN may believe in."""
    answered: int = -1
    """The last modification that it has answered."""
    opted_out: bool = False


class CohortEvent(BaseModel):
    id: str
    command: StoredCommand
    modified: datetime
    modification: int = 0
    cancelled_in: int | None = None
    """The modification that cancelled it."""
    deliveries: dict[str, Delivery] = {}

    @property
    def cancelled(self) -> bool:
        return self.cancelled_in is not None

    def modify(self, now: datetime) -> None:
        self.modification += 1
        self.modified = now

    def awaits(self, ven: str, now: datetime) -> bool:
        """Whether `ven` has yet to answer. A cancellation matters only to one that may be following the event."""
        delivery = self.deliveries.get(ven)
        if self.cancelled_in is None:
            return delivery is None or delivery.answered < self.modification
        return delivery is not None and delivery.answered < self.cancelled_in and delivery.until > now

    def is_news_to(self, ven: str, now: datetime) -> bool:
        version = self.modification if self.cancelled_in is None else self.cancelled_in
        return self.awaits(ven, now) and (ven not in self.deliveries or self.deliveries[ven].sent < version)

    def hand_to(self, ven: str, now: datetime, context: str) -> dict[str, Any]:
        """Note that `ven` is sent the event, and return it as openleadr's fields. `context` names the programme."""
        command = self.command
        if self.cancelled and not self.is_news_to(ven, now):
            # openleadr's VEN opts out of a whole list that repeats a cancellation with the same number.
            self.modify(now)
        delivery = self.deliveries.setdefault(ven, Delivery(sent=self.modification, until=command.end))
        delivery.sent = self.modification
        delivery.until = max(delivery.until, command.end)
        # A VEN that missed a shortening must not take the cancellation for that of an event which is over.
        duration = (delivery.until if self.cancelled else command.end) - command.start
        signal: dict[str, Any] = {
            "signal_id": "command",
            "signal_name": "LOAD_CONTROL",
            "signal_type": "x-loadControlCapacity" if command.off else "x-loadControlLevelOffset",
            "intervals": [{"duration": duration, "signal_payload": command.offset}],
        }
        if not command.off:
            unit = _UNITS[command.unit]
            signal["measurement"] = {"name": "temperature", "description": "temperature", "unit": unit, "scale": "none"}
        descriptor = {
            "event_id": self.id,
            "modification_number": self.modification,
            "priority": 0,
            "market_context": context,
            "created_date_time": self.modified,
            "event_status": "cancelled" if self.cancelled else "active" if command.start <= now else "far",
        }
        return {
            "event_descriptor": descriptor,
            "active_period": {"dtstart": command.start, "duration": duration},
            "event_signals": [signal],
            "targets": [{"group_id": target_of(command.group, command.cohort)}],
            "response_required": "always",
        }

    def note_answer(self, ven: str, modification: int, *, accepted: bool) -> None:
        """A VEN that has not `accepted` an earlier end may keep the later one, so it gets a cancellation then."""
        delivery = self.deliveries[ven]
        delivery.answered = max(delivery.answered, modification)
        if accepted and modification == self.modification:
            delivery.until = self.command.end


class VtnState(BaseModel):
    """All that the server must remember through a kill."""

    registered: set[str] = set()
    events: list[CohortEvent] = []

    def follow(self, commands: Iterable[Command], now: datetime) -> None:
        """Make the events those of `commands`, touching only the ones that differ."""
        wanted = dict.fromkeys(_stored(command) for command in commands if command.end > now)
        standing = {event.command: event for event in self.events if not event.cancelled}
        outdated = [event for command, event in standing.items() if command not in wanted]
        for command in (command for command in wanted if command not in standing):
            if event := next((each for each in outdated if _can_become(each.command, command, now)), None):
                outdated.remove(event)
                event.command = command
                event.modify(now)
            else:
                name = f"{target_of(command.group, command.cohort)}-{uuid.uuid4().hex[:12]}"
                self.events.append(CohortEvent(id=name, command=command, modified=now))
        for event in outdated:
            event.modify(now)
            event.cancelled_in = event.modification
        needed = [
            event
            for event in self.events
            if not event.cancelled or any(event.awaits(ven, now) for ven in event.deliveries)
        ]
        self.events = sorted(needed, key=lambda event: event.command.start)

    def find(self, event_id: str, ven: str) -> CohortEvent | None:
        return next((event for event in self.events if event.id == event_id and ven in event.deliveries), None)

    def up_to_date(self, ven: str, now: datetime) -> bool:
        return ven in self.registered and not any(event.awaits(ven, now) for event in self.events)


def _stored(command: Command) -> StoredCommand:
    return StoredCommand(**vars(command) | {"start": command.start.to_pydatetime(), "end": command.end.to_pydatetime()})


def _can_become(old: StoredCommand, new: StoredCommand, now: datetime) -> bool:
    """An event that has begun keeps its start. One that has not may move, as long as it overlaps what it was."""
    overlap = (old.group, old.cohort) == (new.group, new.cohort) and old.start < new.end and new.start < old.end
    return overlap and old.end > now and (old.start == new.start or old.start > now)
