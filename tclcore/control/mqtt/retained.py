"""The retained messages at a broker: the coming part of the policy, and each cohort's commands."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import quote

import pandas as pd

from tclcore.archive.broadcast import POLICY_VERSION
from tclcore.archive.commands import utc_text
from tclcore.control.mqtt.connection import Connection
from tclcore.control.orders import Orders

POLICY_TOPIC = "policy"
POLL_SECONDS = 0.25

#: Of one message: its policies, or its commands.
Content = list[dict[str, Any]]

_FURTHEST_AHEAD = pd.Timedelta(hours=2)
_FEWEST_STEPS = 4
# A device whose clock is slow needs the steps that have just passed.
_SHARE_BEHIND = 0.05
# The topic, the packet's header and the keys around the policies.
_ENVELOPE_BYTES = 1000


def _json(content: object) -> bytes:
    return json.dumps(content, separators=(",", ":"), allow_nan=False).encode()


def _between(policy: dict[str, Any], start: pd.Timestamp, end: pd.Timestamp) -> Iterator[dict[str, Any]]:
    """The whole steps of a policy that overlap a span of time, if any do."""
    valid_from, valid_until, origin = (pd.Timestamp(policy[key]) for key in ("valid_from", "valid_until", "first_step"))
    if valid_until <= start or end <= valid_from:
        return
    step = pd.Timedelta(seconds=policy["step_seconds"])
    rows = slice(max((start - origin) // step, 0), -((origin - end) // step))
    groups = {
        name: table
        | {"switch_probability": {mode: chances[rows] for mode, chances in table["switch_probability"].items()}}
        | ({"offset": table["offset"][rows]} if "offset" in table else {})
        for name, table in policy["groups"].items()
    }
    yield policy | {
        "valid_from": utc_text(max(valid_from, origin + rows.start * step)),
        "valid_until": utc_text(min(valid_until, origin + rows.stop * step)),
        "first_step": utc_text(origin + rows.start * step),
        "groups": groups,
    }


def coming_policies(
    policies: Sequence[dict[str, Any]], now: pd.Timestamp, most_bytes: int
) -> tuple[Content, pd.Timedelta, int]:
    """The part of the policies that devices need soon, how far ahead it looks, and the size of its message [bytes].

    It is shortened to fit `most_bytes`, but never to fewer than a few steps.
    """
    shortest = _FEWEST_STEPS * pd.Timedelta(seconds=max((each["step_seconds"] for each in policies), default=0))
    ahead = max(_FURTHEST_AHEAD, shortest)
    while True:
        parts = [part for each in policies for part in _between(each, now - _SHARE_BEHIND * ahead, now + ahead)]
        size = len(_json(parts)) + _ENVELOPE_BYTES
        if size <= most_bytes or ahead <= shortest or not parts:
            return parts, ahead, size
        ahead = max(ahead * min(most_bytes / size, 0.9), shortest)


def _cohort_topic(group: str, cohort: int) -> str:
    """The characters to which MQTT gives a meaning are written as in a URL."""
    return f"cohort/{re.sub(r'[+#/%]', lambda found: quote(found[0], safe=''), group)}/{cohort}"


def _key(topic: str) -> str:
    return "policies" if topic == POLICY_TOPIC else "commands"


class Retained:
    """What one connection knows of the site's retained messages. Each message that it sends is newer than all those."""

    def __init__(self, link: Connection, site: str) -> None:
        self._link = link
        self._site = site
        self._issued = pd.Timestamp(0, tz="UTC")
        self.at_broker: dict[str, Content | None] = {}
        """By topic; None for a message that is not ours."""
        self.sent: dict[str, Content] = {}
        self.release: tuple[pd.Timestamp, bool] | None = None
        """When another client released the site, and whether at once, if its message is there."""

    def read(self, *, cohorts: bool) -> None:
        """Learn what the broker has, of the `cohorts` too, and subscribe to what other clients put in its place."""
        self._link.subscribe(POLICY_TOPIC)
        if cohorts:
            self._link.subscribe("cohort/#")
        # A broker sends what it has retained before it answers a later request.
        self._link.subscribe(POLICY_TOPIC, retained=False)
        self.listen(POLL_SECONDS)

    def listen(self, seconds: float) -> list[tuple[str, bytes]]:
        """Note the policies and commands that arrive within `seconds`, and return all other messages."""
        others = []
        for topic, payload in self._link.receive(seconds):
            if topic == POLICY_TOPIC or topic.startswith("cohort/"):
                self._note(topic, payload)
            else:
                others.append((topic, payload))
        return others

    def _note(self, topic: str, payload: bytes) -> None:
        self.at_broker[topic] = None
        with suppress(ValueError, TypeError, KeyError, OverflowError, RecursionError):
            message = json.loads(payload)
            self.at_broker[topic] = message[_key(topic)]
            self._issued = max(self._issued, pd.Timestamp(message["issued"]).tz_convert("UTC"))
            if topic == POLICY_TOPIC and message["released"]:
                self.release = pd.Timestamp(message["released"]).tz_convert("UTC"), bool(message["at_once"])

    def commands_by_topic(self, orders: Orders) -> dict[str, Content]:
        """Every cohort's commands, even if it has none. So a cohort that the site no longer has loses its own."""
        left_over = [topic for topic, content in self.at_broker.items() if content and topic != POLICY_TOPIC]
        present = [_cohort_topic(group, cohort) for group, count in orders.cohorts.items() for cohort in range(count)]
        topics: dict[str, Content] = {topic: [] for topic in left_over + present}
        for command in orders.commands:
            text = command.as_text()
            topics.setdefault(_cohort_topic(text.pop("group"), text.pop("cohort")), []).append(text)
        return topics

    def send(self, topic: str, content: Content, **more: object) -> None:
        self._issued = max(pd.Timestamp.now("UTC"), self._issued + pd.Timedelta(microseconds=1))
        head = {"format_version": POLICY_VERSION, "site": self._site, "issued": f"{self._issued:%FT%T.%fZ}"}
        self._link.publish(topic, _json(head | more | {_key(topic): content}), retain=True)
        self.sent[topic] = self.at_broker[topic] = content
