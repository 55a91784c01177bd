"""Whatever the first release offered is still offered. More may be."""

import json
import shutil

import pytest

from tests.released.record import STORED, surface
from tests.support.small_site import ROOT

PARTS = ("flags", "commands", "defaults", "settings", "names", "results", "flows")


def released(part):
    return json.loads((STORED / f"{part}.json").read_text(encoding="utf-8"))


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
def today(tmp_path_factory):
    return surface(shutil.copytree(STORED / "site", tmp_path_factory.mktemp("released") / "site"), ROOT)


@pytest.mark.parametrize("part", PARTS)
def test_nothing_released_is_gone_or_changed(today, part):
    assert not (faults := list(broken(released(part), today[part]))), "\n".join(faults)


def test_a_loss_or_a_change_is_noticed_and_an_addition_is_not():
    promised = {"plan": {"path": "text", "policy": "anything"}, "bins": None}
    assert not list(broken(promised, {"plan": {"path": "text", "policy": "text", "cost": "number"}, "bins": None}))
    assert list(broken(promised, {"plan": {"path": "number"}, "bins": 20})) == [
        "plan › path was 'text' and is 'number'",
        "plan › policy is gone",
        "bins was None and is 20",
    ]


def test_the_record_runs_every_flag_and_sets_every_key():
    run = {f"{line.split()[0]} {word}" for line in released("commands") for word in line.split()}
    flags = {" ".join(fact.split()[:2]) for fact in released("flags") if " --" in fact}
    assert {flag for flag in flags - run if not flag.startswith("serve ")} == {"backtest --scheduler"}
    defaults = released("defaults")
    sections = [name for name, table in defaults.items() if isinstance(table, dict) and "kind" not in table]
    keys = {f"{name}.{key}" for name in (*sections, "request", "fleet") for key in defaults[name]}
    assert keys == {change.partition("=")[0] for change in released("settings")}
