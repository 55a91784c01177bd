"""Prints, as JSON, the facts about whichever tclplan is importable that its users rely on.

It works in a copy of a release's site, once on the release by record.py and then on today's code by the tests. So it
uses only names that both have, and a process of its own, since commands change the logging. Where a release has been
recorded, it tries what that record has. Otherwise it tries everything below.
"""

import enum
import inspect
import json
import re
import runpy
import shlex
import shutil
import socket
import subprocess
import sys
import time
from contextlib import chdir, contextmanager, suppress
from datetime import UTC, datetime
from importlib import import_module
from pathlib import Path

import typer
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from prefect.utilities.schema_tools import validate
from typer.testing import CliRunner

import tclcore
from flows.cli.app import app

#: Stands for a JSON value that was null, so that only its key is promised.
ANYTHING = "anything"
MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")

_FORM = {"count": 500, "rated_power": 4.0, "min_temperature": 21.0, "max_temperature": 23.0, "lockout_minutes": 4.0}
_FORM |= {"spread": 0.1, "group": "ac"}
_SITE = {"changes": ["plan.solver=sweep"], "settings_file": "tclplan.toml"}
_DAY = {"start": "2026-07-15", "end": "2026-07-16"}
#: Each entry point, with a value for each parameter, as a deployment or a prefect.yaml may hold them.
FLOWS = {
    "flows.planning.plan_flow": {"start": "2026-07-15 16:00:00+02:00", "what_if": True, "request": "request.csv"}
    | {"solver": "sweep", "fleet": _FORM},
    "flows.report.report_flow": _DAY
    | {"metered": "m.csv", "observed": "o.csv", "source": "archive", "output": "r.html"},
    "flows.flex.flex_flow": {"start": "2026-07-15T16:00Z", "prepare_minutes": 7.5, "fleet": _FORM},
    "flows.backtest.backtest_flow": _DAY
    | {"vary": ["plan.bins=20,40"], "scheduler": "tcp://127.0.0.1:1", "archive": "tried", "other_sites": ["b.toml"]},
    "flows.fit.fit_flow": {"logs": ["logs.csv"]},
    "flows.release.release_flow": {"reason": "a fault", "by": "operator"},
    "flows.resume.resume_flow": {"reason": "mended", "by": "operator"},
}

_FILES = "--weather weather.csv --request request.csv --state telemetry.csv"
_FIRST = "20260715T160000Z-r1"
_SPAN = "--start 2026-07-15T16:00Z --end 2026-07-15T16:40Z"
_SEED = "--set validation.seed=1"
_WORLD = (
    *("spread=0.1", "forecast_error=0.5", "sun_error=0.1", "missed_share=0.1", "deaf_share=0.1", "regulator=true"),
    *("telemetry_devices=100", "meter=true", "meter_delay_minutes=1", "meter_noise=0.1", "meter_stuck_minutes=30"),
    *("seed=1", "fleet.resistance=3"),
)
_HOLD = f"tclplan.toml --reason test --by operator --archive archive {_SEED} --direct --json"
_TCLPLAN = "from flows.cli.app import main; main()"
_TOUR = f"tour toured {_SEED} --direct --json"
# Between them, the tour and `messages`, every flag but those of `serve` and --scheduler, which need servers.
COMMAND_LINES = (
    "--version",
    "init fresh",
    f"inputs tclplan.toml --start 2026-07-15T16:00Z {_FILES} --archive archive {_SEED} --direct --json",
    "inputs --start 2026-07-15T16:00Z --only weather --json",
    f"list tclplan.toml {_SPAN} --status published --archive archive --rebuild --json",
    "list --json",
    f"show {_FIRST} --archive archive {_SEED} --json",
    "show 20260715T164000Z-r1 --json",
    f"status tclplan.toml --at 2026-07-15T16:30Z --archive archive {_SEED} --json",
    "status --at 2026-07-15T16:50Z --json",
    f"export {_FIRST} --archive archive {_SEED} --json",
    f"export {_FIRST} --format csv --output policy.csv",
    f"report {_FIRST} --output plan.html --direct --json",
    f"report {_SPAN} --metered meter.csv --observed weather.csv --archive archive "
    "--set metered.unit=MW --direct --json",
    f"plan tclplan.toml --start 2026-07-15T16:00Z {_FILES} --archive other --solver sweep --model default {_SEED} "
    "--what-if --direct --json",
    "plan --start 2026-07-15T17:00Z --archive other --direct --json",
    "plan --start 2026-07-15T18:00Z --archive other --set validation.forecast_error=15 --direct --json",
    "demo shown --archive demo --solver sweep --model default --set plan.horizon_minutes=10 "
    "--set plan.period_minutes=10 --set plan.lookahead_minutes=0 --direct --json",
    "flex tclplan.toml --start 2026-07-15T16:00Z --prepare 0 --output offers.png --weather weather.csv "
    f"--state telemetry.csv --archive other {_SEED} --direct --json",
    f"backtest tclplan.toml {_SPAN} --vary backtest.telemetry=false --output cases.png {_FILES} --archive tried "
    f"--solver sweep --model default {' '.join(f'--set backtest.{each}' for each in _WORLD)} --direct --json",
    "fit logs/logs.csv.gz --weather logs/observed.csv.gz --meter logs/meter.csv.gz --output fitted.toml "
    "--set fleet.count=1000 --set logs.unit=C --set logs.labels=start --direct --json",
    f"release {_HOLD}",
    "status --json",
    f"resume {_HOLD}",
)

_TEXTS = {
    "timezone": "Europe/Berlin",
    "encoding": "cp1251",
    "url": "http://127.0.0.1:1/series",
    "fallback_url": "http://127.0.0.1:1/second",
    "unit": "kWh",
    "time_format": "%Y %j %H%M",
    "host": "127.0.0.1",
}
_OTHERS = {
    "step_seconds": 30,
    "where": {"region": "FL"},
    "missing": ["Bad", 0],
    "columns": {"mode": "relay"},
    "modes": {"Stage 1": "on"},
    "heat_gain": [0.0, 0.5],
    "setpoint_schedule": [0.0, 0.5],
    "mass_gain_share": 0.25,
}
# What some keys cannot be set without.
_COMPANIONS = (
    *({}, {"path": "given.csv"}, {"fallback": "nws"}, {"url": _TEXTS["url"]}, {"period_minutes": 30}),
    *({"host": _TEXTS["host"]}, {"host": _TEXTS["host"], "tls": True}, {"kind": "heating"}),
)


def leaves(value, path=""):
    """Each value in nested tables, by its dotted path. A list's items share one."""
    if isinstance(value, dict) and value:
        for key, each in value.items():
            yield from leaves(each, f"{path}.{key}" if path else key)
    elif isinstance(value, list) and value:
        for each in value:
            yield from leaves(each, f"{path}[]")
    else:
        yield path, value


def recorded(release, part, otherwise):
    """The keys of a part of the release's record, if it has been made."""
    path = release / f"{part}.json"
    return list(json.loads(path.read_text(encoding="utf-8")) if path.exists() else otherwise)


def shape(document):
    """The kind of value at each path of a JSON document."""
    kinds = {bool: "boolean", int: "number", float: "number", str: "text"}
    found = {}
    for path, value in leaves(document):
        if found.get(path, ANYTHING) == ANYTHING:
            found[path] = kinds.get(type(value), ANYTHING)
    return found


def flags(release):
    root, facts = typer.main.get_command(app), {}
    facts["help"] = sorted(root.context_settings["help_option_names"])
    for name, command in root.commands.items():
        facts[f"{name} requires"] = sorted(each.opts[0] for each in command.params if each.required)
        hints = inspect.signature(command.callback).parameters
        arguments = [each for each in command.params if not each.opts[0].startswith("-")]
        for each in command.params:
            takes = "nothing" if getattr(each, "is_flag", False) else "several" if each.multiple else each.nargs
            for label in [f"argument {arguments.index(each) + 1}"] if each in arguments else each.opts:
                facts[f"{name} {label}"] = {"takes": takes, "default": str(each.default)}
                facts |= {f"{name} {label} {choice}": True for choice in _choices(hints[each.name].annotation)}
    return facts


def _choices(annotation):
    if isinstance(annotation, enum.EnumType):
        return [member.value for member in annotation]
    return [choice for part in getattr(annotation, "__args__", ()) for choice in _choices(part)]


def _run(line):
    result = CliRunner().invoke(app, shlex.split(line))
    status = result.exit_code
    if result.exception and not isinstance(result.exception, SystemExit):
        status = 2 if isinstance(result.exception, tclcore.InputError) else 1
        print(line, repr(result.exception), file=sys.stderr)
    printed = shape(json.loads(result.stdout)) if line.endswith("--json") and result.stdout else {}
    return {"exit status": status} | printed


def tour(release):
    return {_TOUR: _run(_TOUR)}


def commands(release):
    facts = {line: _run(line) for line in recorded(release, "commands", COMMAND_LINES) if line != "files"}
    facts["files"] = dict.fromkeys(
        (path.as_posix() for pattern in ("*.png", "*.html", "fresh/*") for path in Path().glob(pattern)), True
    )
    facts["files"]["policy.csv"] = Path("policy.csv").read_text().partition("\n")[0]
    return facts


def _dumped(tables):
    return json.loads(tclcore.Settings(**tables).model_dump_json())


def defaults(release):
    presets = ("air-conditioner", "heat-pump", "water-heater", "refrigerator", "cooled-house", "heated-house")
    whole = _dumped({})
    return (
        whole
        | {"fleet": whole["fleet"][0]}
        | {name: _dumped({"fleet": [{"preset": name}]})["fleet"][0] for name in presets}
    )


def _examples(key, schema):
    """Values to try for a key: each of its choices, or one that is not its default."""
    for option in schema.get("anyOf", [schema]):
        if "enum" in option:
            yield from option["enum"]
        elif option.get("type") == "boolean":
            yield not schema["default"]
        elif option.get("type") in ("integer", "number"):
            usual = schema.get("default")
            yield 20 if usual is None else (usual + 1 if usual else 0.1 if option["type"] == "number" else 1)
        elif option.get("type") == "string":
            yield _TEXTS.get(key, "given")
    if key in _OTHERS:
        yield _OTHERS[key]


def _suggested():
    """`section.key=value` for each key of the schema."""
    schema = tclcore.Settings.model_json_schema()
    for section, outline in schema["properties"].items():
        reference = next((value for path, value in leaves(outline) if path.endswith("$ref")), None)
        for key, field in schema["$defs"][reference.rpartition("/")[2]]["properties"].items() if reference else ():
            yield from (f"{section}.{key}={json.dumps(value)}" for value in _examples(key, field))


def settings(release):
    """What each key holds once it is set: to the values that were recorded, or else to those its schema suggests."""
    facts = {}
    for change in recorded(release, "settings", _suggested()):
        section, key, value = re.split(r"[.=]", change, maxsplit=2)
        for companions in _COMPANIONS:
            with suppress(ValueError, tclcore.InputError):
                table = companions | {key: json.loads(value)}
                kept = _dumped({section: [table] if section == "fleet" else table})[section]
                facts[change] = (kept[0] if section == "fleet" else kept)[key]
                break
    return facts


def _signature(function):
    parameters = inspect.signature(function).parameters.values()
    facts = {"requires": [each.name for each in parameters if each.default is each.empty]}
    for place, each in enumerate(parameters):
        by_place = {"place": place} if each.kind is each.POSITIONAL_OR_KEYWORD else {}
        facts[each.name] = {"default": repr(each.default), **by_place}
    return facts


def names(release):
    facts, public = {}, {*tclcore.__all__, "Exception", "BaseModel"}
    for name in tclcore.__all__:
        thing = getattr(tclcore, name)
        if inspect.isclass(thing):
            facts[name] = {base.__name__: True for base in thing.__mro__ if base.__name__ in public}
        else:
            facts[name] = _signature(thing)
    return facts | {"Regulator()": _signature(tclcore.Regulator), "Regulator.step": _signature(tclcore.Regulator.step)}


def _contents(dataset):
    units = {key: variable.attrs.get("units") for key, variable in dataset.variables.items()}
    variables = {key: " ".join(filter(None, [*dataset[key].dims, unit])) for key, unit in units.items()}
    return {"attributes": dict.fromkeys(dataset.attrs, True), **variables}


def _fitted():
    fit = tclcore.fit(logs="logs/logs.csv.gz", weather="logs/observed.csv.gz", overrides=["fleet.count=1000"])
    return {name: type(getattr(fit, name)).__name__ for name in ("fleet", "toml", "homes", "set_aside", "notes")}


def results(release):
    """What each public call returns."""
    site, span = "archive/released", {"start": "2026-07-15T16:00Z", "end": "2026-07-15T16:40Z"}
    given = tclcore.load_settings(path="tclplan.toml", overrides=["archive.path=called"])
    calls = {
        "plan": lambda: _contents(tclcore.plan(settings=given, start=span["start"], what_if=True)),
        "open_archive": lambda: _contents(tclcore.open_archive(path=site, group="ac", **span)),
        "open_timeline": lambda: _contents(tclcore.open_timeline(path=site, group="ac", **span)),
        "rerun": lambda: _contents(tclcore.rerun(plan_file=f"{site}/2026-07-15/{_FIRST}.nc")),
        "score": lambda: _contents(tclcore.score(site, metered={"path": "meter.csv"}, observed="weather.csv", **span)),
        "flexibility": lambda: _contents(tclcore.flexibility(settings=given, start=span["start"], prepare_minutes=0)),
        "fit": _fitted,
        "Regulator.step": lambda: shape(tclcore.Regulator(settings=given).step(time=span["start"], metered=None)),
    }
    return {name: calls[name]() for name in recorded(release, "results", calls)}


def flows(release):
    facts = {}
    for entry_point, given in FLOWS.items():
        module, _, name = entry_point.rpartition(".")
        flow = getattr(import_module(module), name)
        schema = flow.parameters.model_dump_for_openapi()
        facts[entry_point] = found = {"name": flow.name, "requires": sorted(schema.get("required", []))}
        # The server holds a run's parameters to the schema, and then the flow to its annotations.
        found["faults"] = [str(error.message) for error in validate(given | _SITE, schema, preprocess=True)]
        taken = flow.validate_parameters(given | _SITE)
        for name, field in schema["properties"].items():
            choices = dict.fromkeys(field.get("enum", ()), True)
            found[name] = {"default": field.get("default"), "taken": taken.get(name), **choices}
    return facts


def _eventually(ready):
    """The limit only keeps a broken run from hanging."""
    deadline = time.monotonic() + 180
    while not (result := ready()):
        assert time.monotonic() < deadline, f"gave up at line {ready.__code__.co_firstlineno} of surface.py"
        time.sleep(0.1)
    return result


def _connects(client, port):
    with suppress(ConnectionRefusedError):
        return client.connect("127.0.0.1", port) == 0


@contextmanager
def _broker():
    """The port of a Mosquitto on loopback, and a client of it that speaks MQTT 3.1.1, as the released devices do."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    client = Client(CallbackAPIVersion.VERSION2)
    with subprocess.Popen([MOSQUITTO, "-p", str(port)], stderr=subprocess.DEVNULL) as process:
        try:
            _eventually(lambda: _connects(client, port))
            client.loop_start()
            yield port, client
        finally:
            client.disconnect()
            client.loop_stop()
            process.kill()


def _converse(release, client, options):
    """As a device and as the operator's systems would, while the site is regulated."""
    heard = {}
    client.on_message = lambda _client, _data, message: heard.update({message.topic.rpartition("/")[2]: message})

    def latest(topic):
        return json.loads(heard[topic].payload) if topic in heard else None

    def retained_policy():
        heard.pop("policy", None)
        client.subscribe("tclplan/heard/policy", qos=1)
        return _eventually(lambda: latest("policy"))

    def logged():
        for topic, ahead, power in (("meter", -1, 1.25), ("signal", 2, 0.125)):
            when = datetime.fromtimestamp(int(time.time()) + ahead, UTC).isoformat()
            client.publish(f"tclplan/heard/{topic}", json.dumps({"time": when, "power": power}))
        lines = [line for day in Path("live/heard/trims").glob("*") for line in day.read_text().split("\n")[:-1]]
        return next((row for row in map(json.loads, lines) if (row["metered"], row["signal"]) == (1.25, 0.125)), None)

    client.subscribe("tclplan/heard/trim", qos=1)
    _eventually(lambda: latest("trim"))
    facts = {"log of a meter and a signal": shape(_eventually(logged))}
    policy = retained_policy()
    trim = _eventually(lambda: latest("trim")["groups"]["ac"]["offset"] and latest("trim"))
    for topic, message in (("policy", policy), ("trim", trim)):
        facts[topic] = shape(message) | {"qos": heard[topic].qos, "retained": bool(heard[topic].retain)}
    now = datetime.fromisoformat(trim["time"])
    controller = runpy.run_path(str(release / "controller.py"))["Controller"]
    device = controller("ac", False, 23, 24, 5, 120, False, now, max_offset=1)
    device.decide(policy, now, 23.5, 23.5, trim)
    facts["trim"]["moves the released controller's band"] = device.offset == trim["groups"]["ac"]["offset"]
    _run(f"release {options} --direct")
    emptied = retained_policy()
    return facts | {"policy after a release": {key: emptied[key] for key in ("format_version", "site", "policies")}}


def messages(release):
    """What passes through a real broker for a site with steps of a second."""
    with _broker() as (port, client):
        changes = ("name=heard", "broker.host=127.0.0.1", f"broker.port={port}", "plan.step_seconds=1", "plan.bins=8")
        changes += ("plan.horizon_minutes=6", "plan.period_minutes=6", "plan.lookahead_minutes=0")
        options = "tclplan.toml --archive live " + " ".join(f"--set {change}" for change in changes)
        _run(f"plan {options} --direct")
        command = [sys.executable, "-P", "-c", _TCLPLAN, "regulate", *shlex.split(options)]
        with subprocess.Popen(command, stdout=sys.stderr) as regulator:
            try:
                facts = _converse(release, client, options)
            finally:
                regulator.terminate()
        return facts | {"regulate": {"exit status": regulator.returncode}}


def facts_of(release, wanted):
    """The `wanted` parts; by default, all that the release's record has or can have, but the tour."""
    parts = [flags, defaults, settings, names, flows, results, commands, *[messages] * bool(MOSQUITTO)]
    parts = [globals()[name] for name in wanted] or parts
    if (release / "flags.json").exists() and not wanted:
        parts = [part for part in parts if recorded(release, part.__name__, ())]
    with chdir(shutil.copytree(release / "site", Path(release.name).absolute())):
        return {part.__name__: part(release) for part in parts}


if __name__ == "__main__":
    folders, wanted = json.loads(sys.argv[1])
    found = {folder.name: facts_of(folder, wanted) for folder in map(Path, folders)}
    print(json.dumps(found, default=lambda model: model.model_dump()))
