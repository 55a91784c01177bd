"""The blueprint in a real Home Assistant, behind a real Mosquitto."""

import itertools
import json
import time

import pandas as pd
import pytest

from tclcore.control.stopping import release
from tests.support.cohort_plans import THERMOSTATS, publish_schedule
from tests.support.dispatching import running
from tests.support.home_assistant import HomeAssistant, generic_thermostat, needs_home_assistant
from tests.support.mosquitto import Mosquitto, needs_mosquitto
from tests.support.small_site import eventually, minutes, small_site

pytestmark = [pytest.mark.slow, needs_mosquitto, needs_home_assistant]

LOCKOUT_SECONDS = 12
# Far longer than the automation takes to answer a message or a change.
SETTLING_SECONDS = 3


def now():
    return pd.Timestamp.now("UTC")


def following(group, cohort=0, **changes):
    return {"topic": f"tclplan/test/cohort/{group}/{cohort}", "allowance": 2, "lockout_minutes": 0} | changes


def template_thermostat(name, mode, settings, **targets):
    """It has one mode. A new setpoint makes the `settings` of input numbers."""
    actions = [{"action": "input_number.set_value", "data": each} for each in settings]
    modes = {"hvac_modes": f"{{{{ ['{mode}'] }}}}", "hvac_mode": mode, "set_hvac_mode": [{"stop": "It has one mode."}]}
    return {"name": name, "set_temperature": actions, **modes, **targets}


def send(broker, group, *commands, issued=None):
    """A command is its start and end, in seconds from now, and its offset [°C]."""
    times = lambda *seconds: ((now() + pd.Timedelta(seconds=each)).isoformat() for each in seconds)  # noqa: E731
    listed = [dict(zip(("start", "end"), times(a, b), strict=True), offset=c, unit="C") for a, b, c in commands]
    message = {"format_version": 1, "issued": (issued or now()).isoformat(), "commands": listed}
    with broker.connect("anyone") as link:
        link.publish(f"cohort/{group}/0", json.dumps(message).encode(), retain=True)


def reaches(home, name, value, attribute="temperature"):
    """The room's temperature is left alone, so only a message or the clock moves the automation."""
    eventually(f"{name} to show {value}", lambda: home.shows(name, attribute) == value, 150)


def stays(home, name, value):
    time.sleep(SETTLING_SECONDS)
    assert home.shows(name) == value


def check_log(home):
    assert "Left loopback" not in home.log
    assert not [line for line in home.log.splitlines() if "components.automation" in line or "helpers.template" in line]


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("mosquitto") / "broker") as broker:
        yield broker


@pytest.fixture(scope="module")
def home(tmp_path_factory, broker):
    follows = {
        "free": following("ac"),
        "strict": following("ac", allowance=1.5),
        "held_out": following("ac", 1),
        "heater": following("ac"),
        "locked": following("locked", lockout_minutes=LOCKOUT_SECONDS / 60),
        **{name: following(name) for name in ("manual", "switched_off", "confused")},
    }
    changes = {
        "strict": {"target_temp_step": 1},
        "heater": {"ac_mode": False, "initial_hvac_mode": "heat"},
        "locked": {"min_cycle_duration": LOCKOUT_SECONDS, "cycle_cooldown": LOCKOUT_SECONDS},
    }
    thermostats = [generic_thermostat(name, target_temp=24, **changes.get(name, {})) for name in follows]
    # This one only notes what it is asked for. The test plays its vendor's cloud.
    noting = {"entity_id": "input_number.asked", "value": "{{ temperature }}"}
    cloud = template_thermostat("cloud", "cool", [noting], target_temperature="{{ states('input_number.shown') }}")
    numbers = {key: {"min": 10, "max": 30, "step": 0.1, "initial": 24} for key in ("asked", "shown")}
    follows["cloud"] = following("cloud")
    more = {"climate": thermostats, "input_number": numbers, "template": [{"climate": [cloud]}]}
    with HomeAssistant(tmp_path_factory.mktemp("home"), broker.port, follows, **more) as home:
        for name in follows:
            home.set_room(name, 24)
        yield home
    check_log(home)


def test_thermostats_follow_a_dispatched_plan_within_their_allowance_until_a_release(tmp_path, broker, home):
    settings = small_site(tmp_path, *THERMOSTATS, *broker.overrides())
    home.set_room("free", 25)
    reaches(home, "free", "cooling", "hvac_action")
    publish_schedule(settings, now().floor("min"), [(0, 0, 60, 3)])
    with running(settings):
        reaches(home, "free", 25.7)
        reaches(home, "strict", 25)
        assert home.shows("free", "hvac_action") == "idle"
        stays(home, "held_out", 24)
        assert home.shows("heater") == 24
    assert not release(settings).failures
    reaches(home, "free", 24)
    reaches(home, "strict", 24)


def test_a_manual_change_is_an_opt_out_for_the_rest_of_the_event(broker, home):
    send(broker, "manual", (-5, 600, 1))
    reaches(home, "manual", 25)
    home.press("manual", temperature=23)
    stays(home, "manual", 23)
    send(broker, "manual", (-5, 900, 2))
    stays(home, "manual", 23)
    send(broker, "manual")
    stays(home, "manual", 23)


def test_switching_off_gives_the_customers_setpoint_back(broker, home):
    send(broker, "switched_off", (-5, 600, 1))
    reaches(home, "switched_off", 25)
    home.press("switched_off", "set_hvac_mode", hvac_mode="off")
    reaches(home, "switched_off", 24)
    home.press("switched_off", "set_hvac_mode", hvac_mode="cool")
    stays(home, "switched_off", 24)


def test_a_thermostat_that_answers_late_and_rounds_is_not_taken_for_its_customer(broker, home):
    def answer(asked, shown):
        eventually(f"{asked} to be asked for", lambda: float(home.state("input_number.asked")) == asked, 150)
        stays(home, "cloud", home.shows("cloud"))
        home.api("/api/services/input_number/set_value", {"entity_id": "input_number.shown", "value": shown})

    send(broker, "cloud", (-5, 600, 1))
    answer(25, 25.2)
    send(broker, "cloud", (-5, 600, 2))
    answer(26, 26.1)
    send(broker, "cloud")
    answer(24, 24)
    eventually("it to forget the setpoint", lambda: "own" not in home.state("input_text.cloud_memory"), 150)


def test_commands_never_switch_the_compressor_within_its_lockout(broker, home):
    """The thermostat itself obeys a new setpoint at once."""
    switches = {}
    for turn in range(100):
        relay = home.api("/api/states/input_boolean.locked")
        if relay["last_changed"] not in switches:
            switches[relay["last_changed"]] = relay["state"]
            send(broker, "locked", (-5, 600, 2 if relay["state"] == "on" else -2))
        if len(switches) == 4:
            break
        home.set_room("locked", 24 + turn % 2 / 10)
        time.sleep(1)
    assert list(switches.values()) == ["off", "on", "off", "on"]
    gaps = [(pd.Timestamp(b) - pd.Timestamp(a)).total_seconds() for a, b in itertools.pairwise(switches)]
    assert min(gaps) >= LOCKOUT_SECONDS


def test_older_and_malformed_messages_move_nothing(broker, home):
    send(broker, "confused", *((100 * n - 5, 100 * n + 95, -1.11) for n in range(40)))
    reaches(home, "confused", 22.9)
    send(broker, "confused")
    reaches(home, "confused", 24)
    send(broker, "confused", (-5, 600, 1), issued=now() - minutes(10))
    head = {"format_version": 1, "issued": now().isoformat()}
    nonsense = [[3], [{"offset": 1}], [{"start": "soon", "end": "2999-01-01T00:00Z", "offset": 1}], "none"]
    with broker.connect("anyone") as link:
        for payload in ["{", "[]", "{}", *(json.dumps(head | {"commands": each}) for each in nonsense)]:
            link.publish("cohort/confused/0", payload.encode())
    stays(home, "confused", 24)


def test_the_setpoint_comes_back_after_a_power_cut_with_the_broker_gone(tmp_path):
    """In °F, and also for a thermostat that both heats and cools."""
    follows = {"single": following("ac", allowance=4), "both": following("ac", allowance=4, kind="heating")}
    limits = {key: {"min": 50, "max": 90} for key in ("low", "high")}
    keep = [{"entity_id": f"input_number.{key}", "value": f"{{{{ target_temp_{key} }}}}"} for key in limits]
    targets = {f"target_temperature_{key}": f"{{{{ states('input_number.{key}') }}}}" for key in limits}
    both = template_thermostat("both", "heat_cool", keep, **targets)
    more = {"climate": [generic_thermostat("single")], "input_number": limits, "template": [{"climate": [both]}]}
    with (
        Mosquitto(tmp_path / "broker") as broker,
        HomeAssistant(tmp_path / "home", broker.port, follows, "F", **more) as home,
    ):
        # A new installation takes minutes to save which entities it has, unless it is stopped in good order.
        home.restart()
        home.press("single", temperature=75)
        home.press("both", target_temp_low=68, target_temp_high=78)
        send(broker, "ac", (-5, 75, -1.11))
        reaches(home, "single", 73)
        reaches(home, "both", 66, "target_temp_low")
        time.sleep(SETTLING_SECONDS)
        home.kill()
        broker.stop()
        home.start()
        reaches(home, "single", 75)
        reaches(home, "both", 68, "target_temp_low")
        assert home.shows("both", "target_temp_high") == 78
    assert "Left loopback" not in home.log
