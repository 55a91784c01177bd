"""The VEN's side of the conversation with an operator's server, in the pull model. It keeps no connection."""

import ssl
import uuid
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any
from xml.etree.ElementTree import Element

from tclcore.errors import InputError, ServiceError
from tclcore.inputs.download import Query, ReplyError, fetch
from tclcore.openadr.events import Answer, Event, VenState, read_events, take_list
from tclcore.openadr.messages import (
    INVALID_ID,
    NOT_AUTHORIZED,
    OK,
    read_duration,
    read_message,
    response,
    text,
    write_message,
)
from tclcore.reader.reading import Reading
from tclcore.settings.certificates import load_certificates
from tclcore.settings.series import RequestSettings

#: How often a served site asks for its events.
POLL_PERIOD = timedelta(seconds=10)

_MOST_POLLS = 10


class _NotRegisteredError(ServiceError):
    """The server does not know this VEN, or no longer."""


class Ven:
    """Talks to the server of `request`, and notes in `state` what it learns. Failures are ServiceErrors."""

    def __init__(self, request: RequestSettings, state: VenState, reading: Reading) -> None:
        self.request = request
        self.state = state
        self.reading = reading
        # Only to check the files, since a failed download would not say which is at fault.
        load_certificates(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), "request", request)
        cert, key = request.cert_file, request.key_file
        self._certificate = (str(cert), str(key)) if cert else None
        signing = request.sign_messages
        self._signature = {"cert": cert.read_bytes(), "key": key.read_bytes()} if cert and key and signing else {}

    def fetch_events(self) -> None:
        """Take the server's present list of events, registering first if need be."""
        for last_try in (False, True):
            if not self.state.ven_id:
                self._register()
            try:
                self._ask_for_events()
                break
            except _NotRegisteredError:
                self.state.ven_id = ""
                if last_try:
                    raise

    def answer(self, event: Event, answer: Answer, code: int = OK, description: str = "OK") -> None:
        verdict = response(self.state.request_id, code, description)
        verdict |= {"event_id": event.id, "modification_number": event.content.modification, "opt_type": answer}
        self._send("EiEvent", "oadrCreatedEvent", response=response(""), event_responses=[verdict])
        event.answered = answer

    def _register(self) -> None:
        reply = self._send(
            "EiRegisterParty",
            "oadrCreatePartyRegistration",
            ven_id=self.request.ven_id,
            ven_name=self.request.ven_name,
            profile_name="2.0b",
            transport_name="simpleHttp",
            transport_address="",
            http_pull_model=True,
            report_only=False,
            xml_signature=bool(self._signature),
        )
        if not (text(reply, "registrationID") and text(reply, "venID")):
            raise ServiceError(f"{self.reading.origin}: it does not let {self.request.ven_name!r} register")
        self.state.ven_id = text(reply, "venID")
        with suppress(ValueError):
            self.state.poll_period = read_duration(reply, "oadrRequestedOadrPollFreq/duration")
        for event in self.state.events:
            event.answered = None
        # A VEN must say which reports it offers, even if there are none.
        self._send("EiReport", "oadrRegisterReport", reports=[])

    def _ask_for_events(self) -> None:
        """A poll gives each message only once, perhaps to a process that then died, so the list is asked for too."""
        self._poll()
        reply = self._send("EiEvent", "oadrRequestEvent")
        if reply.tag not in ("oadrDistributeEvent", "oadrResponse"):
            raise ServiceError(f"{self.reading.origin}: it gave {reply.tag} for a list of events")
        self._take(reply)

    def _poll(self) -> None:
        """Take the messages that wait, unless the server wants to be polled less often than this is called."""
        state, now = self.state, datetime.now(UTC)
        if state.poll_period > POLL_PERIOD:
            if state.polled and state.polled <= now < state.polled + state.poll_period:
                return
            state.polled = now
        for _ in range(_MOST_POLLS):
            if not self._attend(self._send("OadrPoll", "oadrPoll")):
                return

    def _attend(self, message: Element) -> bool:
        """Deal with what a poll brought, and say whether to poll again."""
        agreed = response(text(message, "requestID"))
        match message.tag:
            case "oadrDistributeEvent":
                self._take(message)
                return False
            case "oadrRegisterReport":
                self._send("EiReport", "oadrRegisteredReport", response=agreed, report_requests=[])
            case "oadrCreateReport" | "oadrCancelReport":
                kind = "oadrCreatedReport" if message.tag == "oadrCreateReport" else "oadrCanceledReport"
                refused = response(text(message, "requestID"), INVALID_ID, "This VEN offers no reports.")
                self._send("EiReport", kind, response=refused, pending_reports=[])
            case "oadrCancelPartyRegistration":
                ended = text(message, "registrationID")
                self._send("EiRegisterParty", "oadrCanceledPartyRegistration", response=agreed, registration_id=ended)
                raise _NotRegisteredError(f"{self.reading.origin}: it cancelled the registration")
            case _:
                return False
        return True

    def _take(self, message: Element) -> None:
        now = datetime.now(UTC)
        listed = read_events(message, self.state.ven_id, now)
        known = [(event.id, event.content) for event in self.state.events]
        take_list(self.state, listed, now)
        # Each list has a new id, and noting it would rewrite the record at every poll.
        if any((event.id, event.content) not in known for event in listed):
            self.state.request_id = text(message, "requestID")

    def _post(self, service: str, kind: str, **fields: Any) -> bytes:
        fields = {"request_id": uuid.uuid4().hex, "ven_id": self.state.ven_id, **self._signature, **fields}
        try:
            body = write_message(kind, **fields)
        except (ValueError, TypeError, AttributeError):
            if not self._signature:
                raise
            raise InputError(
                "request.key_file cannot sign.\nUse an RSA or ECDSA key, or set request.sign_messages = false."
            ) from None
        query = Query(
            f"{(self.request.url or '').rstrip('/')}/{service}",
            headers={"Content-Type": "application/xml"},
            body=body,
            ca_file=self.request.ca_file,
            certificate=self._certificate,
        )
        try:
            return fetch(query, self.request, self.reading, bytes)
        except ReplyError as error:
            raise (_NotRegisteredError if error.status in (401, 403) else ServiceError)(str(error)) from None

    def _send(self, service: str, kind: str, **fields: Any) -> Element:
        content = self._post(service, kind, **fields)
        if not content and "response" in fields:
            return Element("oadrResponse")
        try:
            reply = read_message(content)
        except ValueError as error:
            raise ServiceError(f"{self.reading.origin}: its reply is not OpenADR 2.0b ({error})") from None
        if reply.tag == "oadrRequestReregistration":
            self._post("EiRegisterParty", "oadrResponse", response=response(""))
            raise _NotRegisteredError(f"{self.reading.origin}: it asks for a new registration")
        code = text(reply, "eiResponse/responseCode")
        if code and not code.startswith("2"):
            cause = f"it refused {kind} with {code}, {text(reply, 'eiResponse/responseDescription')[:300].rstrip('.')}"
            unknown = code in (str(INVALID_ID), str(NOT_AUTHORIZED))
            raise (_NotRegisteredError if unknown else ServiceError)(f"{self.reading.origin}: {cause}")
        return reply
