"""OpenADR's XML, for both ends. openleadr writes and signs it.

Messages are read from the XML itself. openleadr's dictionaries turn an id like 007 into a number, and lose the unit of
any signal that follows one without a unit, as LOAD_DISPATCH usually follows SIMPLE.
"""

import re
import warnings
from datetime import UTC, datetime, timedelta
from types import ModuleType
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring
from xml.sax.saxutils import escape

from tclcore.errors import InputError

# OpenADR's status codes.
OK = 200
INVALID_ID = 452
INVALID_DATA = 454
NOT_SUPPORTED = 460
NOT_AUTHORIZED = 463

# Every part is optional, as in the schema: openleadr writes a duration of zero as "P".
_DURATION = re.compile(r"\+?P(?:0+Y)?(?:0+M)?(?:(\d+)W)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?)?")


def openleadr_messaging() -> ModuleType:
    """The library is an extra, and takes half a second to load, so only a site that uses OpenADR loads it."""
    # Loading it, and signing with any kind of key, only mentions DSA.
    warnings.filterwarnings("ignore", "DSA is deprecated")
    try:
        from openleadr import messaging
    except ImportError:
        raise InputError("OpenADR needs the openleadr package.\nInstall tclplan with its extra, [openadr].") from None
    return messaging


def _escaped(value: Any) -> Any:
    """openleadr's templates put text into the XML as it is."""
    if isinstance(value, dict):
        return {key: _escaped(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_escaped(each) for each in value]
    return escape(value) if isinstance(value, str) else value


def write_message(kind: str, **fields: Any) -> bytes:
    """A message like "oadrPoll" from openleadr's `fields`, signed if they include the bytes of a `cert` and `key`."""
    return openleadr_messaging().create_message(kind, **_escaped(fields)).encode()


def response(request_id: str, code: int = OK, description: str = "OK") -> dict[str, Any]:
    """The field with which a message answers another."""
    return {"request_id": request_id, "response_code": code, "response_description": description}


def read_message(content: bytes) -> Element:
    """The message within its envelope, with no namespaces in its tags. Raises ValueError.

    It is not held to the schema, by which one faulty event would spoil a whole list. What is used is checked instead.
    """
    try:
        payload = fromstring(content)
    except (ParseError, LookupError) as error:
        raise ValueError(str(error)) from None
    for element in payload.iter():
        element.tag = element.tag.rpartition("}")[2]
    if (message := payload.find("oadrSignedObject/*")) is None:
        raise ValueError("it has no oadrSignedObject")
    return message


def text(element: Element, path: str) -> str:
    """The text of the first element at `path`; "" if there is none."""
    return (element.findtext(path) or "").strip()


def texts(element: Element, path: str) -> list[str]:
    return [(each.text or "").strip() for each in element.findall(path)]


def read_time(element: Element, path: str) -> datetime:
    """OpenADR's times are in UTC, whether or not they say so. Raises ValueError."""
    try:
        time = datetime.fromisoformat(text(element, path))
    except ValueError:
        raise ValueError(f"{text(element, path)!r} is not a time") from None
    if not 1970 <= time.year < 2200:
        raise ValueError(f"{text(element, path)!r} is not a plausible time")
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


def read_duration(element: Element, path: str) -> timedelta:
    """Raises ValueError, also for months and years, which have no fixed length."""
    if not (match := _DURATION.fullmatch(text(element, path))):
        raise ValueError(f"{text(element, path)!r} is not a duration")
    weeks, days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    seconds += 60 * (minutes + 60 * (hours + 24 * (days + 7 * weeks)))
    if seconds > 1e9:
        raise ValueError(f"{text(element, path)!r} is not a plausible duration")
    return timedelta(seconds=seconds)
