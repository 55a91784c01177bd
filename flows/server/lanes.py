"""Which runs share slots, so that none waits behind a less urgent one."""

from typing import Literal

Lane = Literal["control", "planning", "analyses"]

_URGENT: dict[str, Lane] = {"release": "control", "resume": "control", "plan": "planning"}


def lane_of(flow_name: str) -> Lane:
    return _URGENT.get(flow_name, "analyses")
