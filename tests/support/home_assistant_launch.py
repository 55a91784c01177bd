"""Starts Home Assistant, under its own Python, so that it reaches nothing beyond loopback.

It otherwise loads analytics and cloud services whatever its configuration says.
This uses internals, so the Makefile pins its version.
"""

import sys

from homeassistant import __main__, bootstrap
from homeassistant.components.network import util


def stay_on_loopback(event, arguments):
    if event == "socket.bind" and arguments[1] == ("", 0):
        # An MQTT client leaves its own end of a connection to the system.
        return
    if event in ("socket.connect", "socket.bind", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    if host not in ("127.0.0.1", "::1", "localhost"):
        print(f"Left loopback: {event} {host!r}", file=sys.stderr, flush=True)
        raise PermissionError(f"{host!r} is not loopback")


sys.addaudithook(stay_on_loopback)
bootstrap.DEFAULT_INTEGRATIONS.clear()
bootstrap.DEFAULT_INTEGRATIONS_RECOVERY_MODE.clear()
bootstrap.CRITICAL_INTEGRATIONS.clear()
util.async_get_source_ip = lambda target: "127.0.0.1"
sys.exit(__main__.main())
