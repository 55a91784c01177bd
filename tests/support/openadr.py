"""openleadr's own VTN as a grid operator, and its own VEN as a vendor, on loopback.

Both check every message that they receive against the OpenADR schema, and refuse one that fails.
"""

import asyncio
import socket
import subprocess
import threading
import warnings
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import pandas as pd

from flows.server.local import free_port
from tclcore.openadr.messages import openleadr_messaging
from tests.support.dispatching import running
from tests.support.small_site import eventually

messaging = openleadr_messaging()

import openleadr  # noqa: E402 (it warns unless loaded as above)

PATH = "/OpenADR2/Simple/2.0b"
#: Both ends drop events that are over by the clock, so tests that must repeat exactly use a day that is still to come.
FAR_OFF = pd.Timestamp("2099-07-15T16:00Z")


def soon(minutes=0):
    """A whole minute, so many from the present one."""
    return pd.Timestamp.now("UTC").floor("min") + pd.Timedelta(minutes=minutes)


def issue(folder, name, authority=None):
    """The files of a certificate for `name` and 127.0.0.1, signed by the one of that name in `folder` or by itself."""
    cert, key = folder / f"{name}.pem", folder / f"{name}.key"
    request = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name}".split()
    if authority:
        request += ["-CA", folder / f"{authority}.pem", "-CAkey", folder / f"{authority}.key"]
        request += ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
    else:
        request += ["-addext", "keyUsage=keyCertSign"]
    subprocess.run([*request, "-keyout", key, "-out", cert], check=True, capture_output=True)
    return str(cert), str(key)


def watts(scale):
    supply = {"hertz": 60, "voltage": 240, "ac": True}
    return {"name": "powerReal", "description": "RealPower", "unit": "W", "scale": scale, "power_attributes": supply}


def per_kwh(currency="USD", scale="none"):
    return {"name": "currencyPerKWh", "description": "currencyPerKWh", "unit": currency, "scale": scale}


def signal(name, kind, values, unit=None):
    return {"signal_name": name, "signal_type": kind, "signal_id": name, "values": values, "measurement": unit}


def delta(*megawatts):
    return signal("LOAD_DISPATCH", "delta", megawatts, watts("M"))


def event(name, start, minutes, *signals, targets=None, response_required="always", **descriptor):
    """As openleadr's fields. Each signal's values share the `minutes` equally."""
    start, whole = pd.Timestamp(start).to_pydatetime(), timedelta(minutes=minutes)

    def intervals(values):
        each = whole / len(values)
        return [{"dtstart": start + n * each, "duration": each, "signal_payload": v} for n, v in enumerate(values)]

    usual = {"modification_number": 0, "priority": 0, "event_status": "far", "market_context": "urn:test"}
    return {
        "event_descriptor": usual | {"event_id": name, "created_date_time": datetime.now(UTC)} | descriptor,
        "active_period": {"dtstart": start, "duration": whole},
        "event_signals": [each | {"intervals": intervals(each["values"])} for each in signals],
        "targets": targets or [{"ven_id": "007"}],
        "response_required": response_required,
    }


def wait_for_vtn(settings):
    """Its address, once it listens."""
    vtn = settings.vtn

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex((vtn.host, vtn.port)) == 0

    eventually("the VTN to listen", listens)
    return f"{'https' if vtn.ca_file else 'http'}://{vtn.host}:{vtn.port}{PATH}"


@contextmanager
def dispatching(settings, state="alive"):
    """The site's service in a thread, once it is in that `state`. Gives the address of its VTN."""
    with running(settings, state):
        yield wait_for_vtn(settings)


class _Party:
    """Runs its coroutines in a thread of its own, within a `with` block."""

    def __enter__(self):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self.call(self._start())
        return self

    def __exit__(self, *_):
        self.call(self._stop())
        self.call(self._loop.shutdown_default_executor())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(120)


class Operator(_Party):
    """Lets "fleet" register, as the VEN 007. It forgets everything when it is entered again."""

    def __init__(self, tls=None, fingerprint=None):
        self.port, self._tls, self._fingerprint = free_port(), tls or {}, fingerprint
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}{PATH}"

    async def _start(self):
        self.answers, self.registrations = [], 0
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "It is recommended to use web.AppKey")
            self.server = openleadr.OpenADRServer("GRID", http_port=self.port, ven_lookup=self._look_up, **self._tls)
        self.server.add_handler("on_create_party_registration", self._register)
        handlers = self.server.services["event_service"].handlers
        usual = handlers["oadrCreatedEvent"]

        def note(payload):
            for each in payload["event_responses"]:
                self.answers.append((each["event_id"], each["modification_number"], each["opt_type"]))
            return usual(payload)

        handlers["oadrCreatedEvent"] = note
        await self.server.run()

    async def _stop(self):
        await self.server.stop()

    def _register(self, registration):
        self.registrations += registration["ven_name"] == "fleet"
        return ("007", "r1") if registration["ven_name"] == "fleet" else False

    def _look_up(self, ven_id):
        return {"registration_id": "r1", "fingerprint": self._fingerprint} if self.registrations else None

    def send(self, *events):
        """Add these events, each in place of any that has its id. openleadr takes the venID for a number."""
        names = [each["event_descriptor"]["event_id"] for each in events]
        kept = [each for each in self.server.events.get(7, []) if each["event_descriptor"]["event_id"] not in names]
        self.server.events[7] = [*kept, *events]
        self.server.events_updated[7] = True

    def cancel(self, name):
        self.server.cancel_event(7, name)

    def table(self, **more):
        """The settings' [request] table."""
        return {"source": "openadr", "url": self.url, "ven_name": "fleet", "retries": 0, **more}


class Vendor(_Party):
    """It polls only when told to, so that a test decides when it is absent."""

    def __init__(self, url, name="vendor", answer=lambda event: "optIn", waits=False, **tls):
        self._options = {"ven_name": name, "vtn_url": url, "show_fingerprint": False, **tls}
        self._answer, self._waits = answer, waits
        self.news = []
        """Every new event and every modification, in order."""
        self.events = {}

    async def _start(self):
        self.client = openleadr.OpenADRClient(**self._options)
        self.client.add_handler("on_event", self._take)
        self.client.add_handler("on_update_event", self._take)
        if not self._waits:
            await self._register()

    def register(self):
        """For one that `waits`, which does not do so on entering."""
        self.call(self._register())

    async def _register(self):
        await self.client.run()
        if self.client.scheduler.running:
            self.client.scheduler.pause()

    async def _stop(self):
        await self.client.stop()

    def _take(self, event):
        self.news.append(event)
        self.events[event["event_descriptor"]["event_id"]] = event
        return self._answer(event)

    def poll(self):
        """The events that were new or modified."""
        known = len(self.news)
        self.call(self.client._poll())
        return self.news[known:]

    def commands(self):
        """The target, start, end and value of each event that it holds and that is not cancelled."""
        return sorted(
            (
                each["targets"][0]["group_id"],
                each["active_period"]["dtstart"],
                each["active_period"]["dtstart"] + each["active_period"]["duration"],
                each["event_signals"][0]["intervals"][0]["signal_payload"],
            )
            for each in self.events.values()
            if each["event_descriptor"]["event_status"] != "cancelled"
        )
