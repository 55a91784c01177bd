"""Addresses: those of this machine, and web addresses that are safe to archive."""

import ipaddress
import re
from typing import Annotated
from urllib.parse import parse_qsl, urlsplit

from pydantic import AfterValidator

_SECRET_PARAMETER = re.compile(
    r"key$|token|secret|passw|credential|signature|^(sig|auth|authorization|pwd|pass|jwt)$", re.IGNORECASE
)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _public_address(url: str) -> str:
    """Settings are archived in every plan, so no message here repeats the address either."""
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        usable = False
    if not usable:
        raise ValueError("expected an address that starts with http:// or https://")
    if "@" in parts.netloc or any(_SECRET_PARAMETER.search(name) for name, _ in parse_qsl(parts.query)):
        raise ValueError(
            "the address holds a password or key, which would be archived in every plan; take it out and set "
            "the environment variable OPEN_METEO_API_KEY (weather), TCLPLAN_REQUEST_TOKEN, TCLPLAN_METER_TOKEN or "
            "TCLPLAN_PRICE_TOKEN"
        )
    return url


Address = Annotated[str, AfterValidator(_public_address)]
