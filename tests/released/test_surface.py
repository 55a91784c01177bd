"""Whatever a release offered is still offered. More may be."""

import json

import pytest

from tests.released.record import HERE, VERSIONS, surface
from tests.support.mosquitto import needs_mosquitto
from tests.support.small_site import ROOT

RECORDS = [(path.parent.name, path.stem) for path in sorted(HERE.glob("*/*.json"))]


def released(version, part):
    return json.loads((HERE / version / f"{part}.json").read_text(encoding="utf-8"))


def broken(promised, found, path=()):
    """Each promise that `found` does not keep. A JSON value that was null, "anything", promises only its key."""
    for key, value in promised.items():
        place = " › ".join((*path, key))
        if key not in found:
            if not (value == "anything" and any(other.startswith((f"{key}.", f"{key}[")) for other in found)):
                yield f"{place} is gone"
        elif value and isinstance(value, dict) and isinstance(found[key], dict):
            yield from broken(value, found[key], (*path, key))
        elif value not in ("anything", found[key]):
            yield f"{place} was {value!r} and is {found[key]!r}"


@pytest.fixture(scope="module")
def today():
    return surface(ROOT, [HERE / version for version in VERSIONS])


@pytest.mark.parametrize(
    ("version", "part"),
    [
        pytest.param(version, part, marks={"messages": needs_mosquitto, "tour": pytest.mark.slow}.get(part, ()))
        for version, part in RECORDS
    ],
)
def test_nothing_released_is_gone_or_changed(request, version, part):
    found = surface(ROOT, [HERE / version], [part]) if part == "tour" else request.getfixturevalue("today")
    assert not (faults := list(broken(released(version, part), found[version][part]))), "\n".join(faults)


def test_a_loss_or_a_change_is_noticed_and_an_addition_is_not():
    promised = {"plan": {"path": "text", "policy": "anything"}, "bins": None}
    assert not list(broken(promised, {"plan": {"path": "text", "policy": "text", "cost": "number"}, "bins": None}))
    assert list(broken(promised, {"plan": {"path": "number"}, "bins": 20})) == [
        "plan › path was 'text' and is 'number'",
        "plan › policy is gone",
        "bins was None and is 20",
    ]


def test_the_record_runs_every_flag_and_sets_every_key(version):
    lines = [line for part in ("commands", "tour") if (version, part) in RECORDS for line in released(version, part)]
    run = {f"{line.split()[0]} {word}" for line in lines for word in line.split()}
    flags = {" ".join(fact.split()[:2]) for fact in released(version, "flags") if " --" in fact}
    assert {flag for flag in flags - run if not flag.startswith(("serve ", "regulate "))} == {"backtest --scheduler"}
    defaults = released(version, "defaults")
    sections = [name for name, table in defaults.items() if isinstance(table, dict) and "kind" not in table]
    keys = {f"{name}.{key}" for name in (*sections, "request", "fleet") for key in defaults[name]}
    assert keys == {change.partition("=")[0] for change in released(version, "settings")}
