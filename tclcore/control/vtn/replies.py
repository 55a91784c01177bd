"""The server's reply to each message of a VEN. It knows nothing of HTTP, and is told the time."""

import logging
import uuid
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from tclcore.archive.commands import Command
from tclcore.archive.paths import OPENADR_FOLDER, safe_name, site_folder
from tclcore.archive.state_files import recover_state, write_state
from tclcore.control.vtn.events import VtnState
from tclcore.control.vtn.opt_outs import cancel_opt, take_answer, take_opt
from tclcore.errors import ArchiveError
from tclcore.openadr.messages import (
    INVALID_DATA,
    INVALID_ID,
    NOT_AUTHORIZED,
    read_message,
    response,
    text,
    write_message,
)
from tclcore.settings.root import Settings

logger = logging.getLogger(__name__)

# openleadr's VEN takes an id in lower case for invalid.
_VTN_ID = "TCLPLAN"
_PROFILES = [{"profile_name": "2.0b", "transports": [{"transport_name": "simpleHttp"}]}]
# Well within the time for which a release waits for the answers.
_POLL_PERIOD = timedelta(seconds=10)
# A VEN polls until there is nothing new, so an unanswered list cannot be repeated at every poll.
_REPEAT_AFTER = timedelta(seconds=20)
_REPLIES = {
    "oadrQueryRegistration": "oadrCreatedPartyRegistration",
    "oadrCreatePartyRegistration": "oadrCreatedPartyRegistration",
    "oadrCancelPartyRegistration": "oadrCanceledPartyRegistration",
    "oadrRequestEvent": "oadrDistributeEvent",
    "oadrCreateOpt": "oadrCreatedOpt",
    "oadrCancelOpt": "oadrCanceledOpt",
    "oadrRegisterReport": "oadrRegisteredReport",
    "oadrUpdateReport": "oadrUpdatedReport",
}
#: These change nothing and learn nothing, and need not say whom they are from.
_FROM_ANYONE = ("oadrQueryRegistration", "oadrRegisterReport", "oadrUpdateReport", "oadrResponse")


class Certificate(NamedTuple):
    """A client's, which the authority has signed."""

    common_name: str
    sha256: str


class _RefusedError(Exception):
    def __init__(self, code: int, cause: str) -> None:
        super().__init__(cause)
        self.code = code


class Vtn:
    """Answers the VENs. A VEN's name is also its venID and registrationID. `warn` is as `Service.warn`."""

    def __init__(self, settings: Settings, warn: Callable[[str, object], None]) -> None:
        self.settings = settings
        self._warn = warn
        self._file = site_folder(settings) / OPENADR_FOLDER / "vtn.json"
        self._state = recover_state(self._file, VtnState)
        self._saved = self._state.model_dump_json()
        self._listed_at: dict[str, datetime] = {}

    def follow(self, commands: Iterable[Command], now: datetime) -> None:
        self._state.follow(commands, now)

    def up_to_date(self, now: datetime) -> list[str]:
        """The registered VENs that have answered every event as it now stands."""
        return [ven for ven in self.settings.vtn.vens if self._state.up_to_date(ven, now)]

    def reply(self, content: bytes, certificate: Certificate | None, now: datetime) -> bytes:
        """What is handed out is on disk first. Raises ValueError for what is not OpenADR."""
        message = read_message(content)
        ven = text(message, ".//oadrVenName") or text(message, "venID") or text(message, "*/venID")
        ven = ven or text(message, "registrationID")
        fields: dict[str, Any] = {
            "kind": _REPLIES.get(message.tag, "oadrResponse"),
            "response": response(text(message, ".//requestID")),
            "request_id": uuid.uuid4().hex,
            "vtn_id": _VTN_ID,
            "ven_id": ven or None,
            "opt_id": text(message, "optID"),
            "events": [],
            "profiles": _PROFILES,
            "requested_oadr_poll_freq": _POLL_PERIOD,
        }
        try:
            if message.tag not in _FROM_ANYONE:
                self._admit(ven, certificate)
                fields |= self._attend(ven, message, now)
        except _RefusedError as refusal:
            self._warn(f"refusal {refusal.code}", f"{message.tag[:40]} from {ven[:100]!r} is refused: {refusal}.")
            fields["response"] = response(text(message, ".//requestID"), refusal.code, str(refusal))
        self._save()
        return b"" if message.tag == "oadrResponse" else write_message(**fields)

    def _save(self) -> None:
        if (present := self._state.model_dump_json()) != self._saved:
            try:
                write_state(self._file, self._state)
                self._saved = present
            except ArchiveError as error:
                # A release must get through even on a full disk.
                self._warn("state", f"VENs are served, but a restart would forget what they were sent. {error}")

    def _admit(self, ven: str, certificate: Certificate | None) -> None:
        """The authority may sign for many firms, so a certificate must also be that of the VEN which it speaks for."""
        vtn = self.settings.vtn
        if ven not in vtn.vens:
            raise _RefusedError(NOT_AUTHORIZED, "this name is not among vtn.vens")
        if not vtn.ca_file:
            return
        pinned = (vtn.fingerprints or {}).get(ven)
        if not certificate or not (certificate.sha256.endswith(pinned) if pinned else certificate.common_name == ven):
            shown = (
                f"for {certificate.common_name!r}, fingerprint {certificate.sha256[-20:]}" if certificate else "none"
            )
            raise _RefusedError(NOT_AUTHORIZED, f"its certificate ({shown}) is not known as this VEN's")

    def _attend(self, ven: str, message: Element, now: datetime) -> dict[str, Any]:
        """Act on the message of a listed VEN, and return the fields of the reply that are not the usual ones."""
        if message.tag == "oadrCreatePartyRegistration":
            return self._register(ven, message)
        if ven not in self._state.registered:
            if message.tag == "oadrPoll":
                return {"kind": "oadrRequestReregistration"}
            raise _RefusedError(NOT_AUTHORIZED, "it has not registered")
        match message.tag:
            case "oadrPoll" if self._list_is_due(ven, now):
                return {"kind": "oadrDistributeEvent", "response": None, "events": self._list(ven, now)}
            case "oadrRequestEvent":
                limit = text(message, ".//replyLimit")
                return {"events": self._list(ven, now, int(limit) if limit.isdecimal() else None)}
            case "oadrCreatedEvent":
                for answer in message.findall(".//eventResponse"):
                    self._take_answer(ven, answer, now)
            case "oadrCreateOpt":
                self._take_opt(ven, message, now)
            case "oadrCancelOpt":
                cancel_opt(self.settings, ven, text(message, "optID"), now)
            case "oadrCancelPartyRegistration":
                self._state.registered.discard(ven)
                return {"registration_id": ven}
        return {}

    def _register(self, ven: str, message: Element) -> dict[str, Any]:
        if text(message, "oadrTransportName") != "simpleHttp" or text(message, "oadrHttpPullModel") in ("false", "0"):
            raise _RefusedError(INVALID_DATA, "only simpleHttp with polling is served")
        logger.info("%s: The VEN %s has registered.", self.settings.name, ven)
        self._state.registered.add(ven)
        # It may have restarted with no memory, so it must answer again.
        self._listed_at.pop(ven, None)
        for event in self._state.events:
            if ven in event.deliveries and not event.cancelled:
                event.deliveries[ven].answered = -1
        return {"registration_id": ven}

    def _list_is_due(self, ven: str, now: datetime) -> bool:
        if any(event.is_news_to(ven, now) for event in self._state.events):
            return True
        overdue = ven not in self._listed_at or now - self._listed_at[ven] >= _REPEAT_AFTER
        return overdue and not self._state.up_to_date(ven, now)

    def _list(self, ven: str, now: datetime, limit: int | None = None) -> list[dict[str, Any]]:
        """Always the whole list, since a VEN takes an event that is left out for cancelled."""
        self._listed_at[ven] = now
        events = [event for event in self._state.events if not event.cancelled or event.awaits(ven, now)]
        return [event.hand_to(ven, now, f"urn:tclplan:{safe_name(self.settings.name)}") for event in events[:limit]]

    def _take_answer(self, ven: str, answer: Element, now: datetime) -> None:
        """One for an event that has just ended, or for an earlier version, is no fault, but counts for nothing."""
        event = self._state.find(text(answer, "qualifiedEventID/eventID"), ven)
        number = text(answer, "qualifiedEventID/modificationNumber")
        if event is None or not number.isdecimal() or int(number) > event.deliveries[ven].sent:
            return
        delivery = event.deliveries[ven]
        modification = int(number)
        code = text(answer, "responseCode")
        failed = not code.startswith("2")
        # A VEN that reports an error will not do as it is told, whatever else it says.
        opts_out = failed or text(answer, "optType") != "optIn"
        may_follow = not delivery.opted_out and code != str(INVALID_ID)
        # openleadr's VEN answers with an opt-out when it fails to pass a cancellation on.
        goes_on = opts_out if event.cancelled else failed and delivery.until > event.command.end
        if may_follow and goes_on:
            self._warn(f"end refused by {ven}", f"The VEN {ven} has not accepted the early end of event {event.id}.")
            return
        if not event.cancelled and modification == event.modification:
            if opts_out != delivery.opted_out or delivery.answered < modification:
                take_answer(self.settings, ven, event, opts_out, now)
                delivery.opted_out = opts_out
            if opts_out:
                self._warn(f"opt-out of {ven}", f"The VEN {ven} has opted out of event {event.id}.")
        event.note_answer(ven, modification, accepted=not opts_out)

    def _take_opt(self, ven: str, message: Element, now: datetime) -> None:
        named = text(message, "qualifiedEventID/eventID")
        event = self._state.find(named, ven)
        if named and event is None:
            raise _RefusedError(INVALID_ID, f"there is no event {named[:100]!r}, or it is over")
        try:
            take_opt(self.settings, ven, message, event, now)
        except ValueError as error:
            raise _RefusedError(INVALID_DATA, str(error)[:200]) from None
