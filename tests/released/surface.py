"""Prints, as JSON, the facts about whichever tclplan is importable that its users rely on.

It is run in a copy of the stored site, once on the release by record.py and then on today's code by the tests. So it
uses only names that both have, and a process of its own, since commands change the logging.
"""

import enum
import inspect
import json
import re
import shlex
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import typer
from prefect.utilities.schema_tools import validate
from typer.testing import CliRunner

import tclcore
from flows.cli.app import app

#: Stands for a JSON value that was null, so that only its key is promised.
ANYTHING = "anything"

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
}

_FILES = "--weather weather.csv --request request.csv --state telemetry.csv"
_FIRST = "20260715T160000Z-r1"
_SPAN = "--start 2026-07-15T16:00Z --end 2026-07-15T16:40Z"
_SEED = "--set validation.seed=1"
# Between them, every flag but those of `serve` and --scheduler, which need servers.
COMMAND_LINES = (
    "--version",
    "init fresh",
    f"inputs tclplan.toml --start 2026-07-15T16:00Z {_FILES} --archive archive {_SEED} --direct --json",
    "inputs --start 2026-07-15T16:00Z --only weather --json",
    f"list tclplan.toml {_SPAN} --status published --archive archive --rebuild --json",
    "list --json",
    f"show {_FIRST} --archive archive {_SEED} --json",
    "show 20260715T164000Z-r2 --json",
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
    "--solver sweep --model default --set backtest.spread=0.1 --set backtest.forecast_error=0.5 "
    "--set backtest.missed_share=0.1 --set backtest.seed=1 --direct --json",
)

_TEXTS = {
    "timezone": "Europe/Berlin",
    "encoding": "cp1251",
    "url": "http://127.0.0.1:1/series",
    "fallback_url": "http://127.0.0.1:1/second",
    "unit": "kWh",
}
_OTHERS = {
    "step_seconds": 30,
    "where": {"region": "FL"},
    "missing": ["Bad", 0],
    "columns": {"mode": "relay"},
    "heat_gain": [0.0, 0.5],
}
# What some keys cannot be set without.
_COMPANIONS = ({}, {"path": "given.csv"}, {"fallback": "nws"}, {"url": _TEXTS["url"]}, {"period_minutes": 30})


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


def flags():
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


def commands():
    kinds = {bool: "boolean", int: "number", float: "number", str: "text"}
    facts = {}
    for line in COMMAND_LINES:
        result = CliRunner().invoke(app, shlex.split(line))
        facts[line] = found = {"exit status": result.exit_code}
        if result.exception and not isinstance(result.exception, SystemExit):
            found["exit status"] = 2 if isinstance(result.exception, tclcore.InputError) else 1
            print(line, repr(result.exception), file=sys.stderr)
        if line.endswith("--json") and result.stdout:
            for path, value in leaves(json.loads(result.stdout)):
                if found.get(path, ANYTHING) == ANYTHING:
                    found[path] = kinds.get(type(value), ANYTHING)
    facts["files"] = dict.fromkeys(
        (path.as_posix() for pattern in ("*.png", "*.html", "fresh/*") for path in Path().glob(pattern)), True
    )
    facts["files"]["policy.csv"] = Path("policy.csv").read_text().partition("\n")[0]
    return facts


def _dumped(tables):
    return json.loads(tclcore.Settings(**tables).model_dump_json())


def defaults():
    presets = ("air-conditioner", "heat-pump", "water-heater", "refrigerator")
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


def settings():
    """What each key holds once it is set: to the values that were recorded, or else to those its schema suggests."""
    recorded = Path(__file__).parent / "stored" / "settings.json"
    facts = {}
    for change in json.loads(recorded.read_text(encoding="utf-8")) if recorded.exists() else _suggested():
        section, key, value = re.split(r"[.=]", change, maxsplit=2)
        for companions in _COMPANIONS:
            with suppress(ValueError, tclcore.InputError):
                table = companions | {key: json.loads(value)}
                kept = _dumped({section: [table] if section == "fleet" else table})[section]
                facts[change] = (kept[0] if section == "fleet" else kept)[key]
                break
    return facts


def names():
    facts, public = {}, {*tclcore.__all__, "Exception", "BaseModel"}
    for name in tclcore.__all__:
        thing = getattr(tclcore, name)
        if inspect.isclass(thing):
            facts[name] = {base.__name__: True for base in thing.__mro__ if base.__name__ in public}
            continue
        parameters = inspect.signature(thing).parameters.values()
        facts[name] = {"requires": [each.name for each in parameters if each.default is each.empty]}
        for place, each in enumerate(parameters):
            by_place = {"place": place} if each.kind is each.POSITIONAL_OR_KEYWORD else {}
            facts[name][each.name] = {"default": repr(each.default), **by_place}
    return facts


def results():
    """The variables and attributes of what each public call returns."""
    site, span = "archive/released", {"start": "2026-07-15T16:00Z", "end": "2026-07-15T16:40Z"}
    given = tclcore.load_settings(path="tclplan.toml", overrides=["archive.path=called"])
    datasets = {
        "plan": tclcore.plan(settings=given, start=span["start"], what_if=True),
        "open_archive": tclcore.open_archive(path=site, group="ac", **span),
        "open_timeline": tclcore.open_timeline(path=site, group="ac", **span),
        "rerun": tclcore.rerun(plan_file=f"{site}/2026-07-15/{_FIRST}.nc"),
        "score": tclcore.score(path=site, metered={"path": "meter.csv"}, observed="weather.csv", **span),
        "flexibility": tclcore.flexibility(settings=given, start=span["start"], prepare_minutes=0),
    }
    return {
        name: {
            "attributes": dict.fromkeys(dataset.attrs, True),
            **{
                key: " ".join([*variable.dims, *filter(None, [variable.attrs.get("units")])])
                for key, variable in dataset.variables.items()
            },
        }
        for name, dataset in datasets.items()
    }


def flows():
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


if __name__ == "__main__":
    parts = (flags, defaults, settings, names, flows, results, commands)
    print(json.dumps({part.__name__: part() for part in parts}, default=lambda model: model.model_dump()))
