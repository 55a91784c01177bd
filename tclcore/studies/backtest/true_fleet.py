"""The fleet that a backtest simulates, which need not be the one that the planner believes in."""

import re
from typing import Any

from tclcore.errors import InputError
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.loading import load_settings, with_overrides
from tclcore.settings.plausibility import check_units
from tclcore.settings.presets import PRESETS
from tclcore.settings.root import Settings
from tclcore.studies.backtest.conditions import SECTION


def is_fleet_key(key: str) -> bool:
    return key.partition(".")[0] == "fleet"


def _from_file(fleet: tuple[DeviceGroup, ...], path: Any) -> tuple[DeviceGroup, ...]:
    """The file's groups in the site's order. One group alone needs no matching name."""
    if not isinstance(path, str) or not path:
        raise InputError(f"{SECTION}.fleet names a file of [[fleet]] tables. For one key, set {SECTION}.fleet.KEY.")
    other = load_settings(path)
    if "fleet" not in other.model_fields_set:
        raise InputError(f"{path} has no [[fleet]] table, so it cannot be {SECTION}.fleet. Add one for each group.")
    if len(fleet) == len(other.fleet) == 1:
        return (other.fleet[0].model_copy(update={"name": fleet[0].name}),)
    by_name, names = {group.name: group for group in other.fleet}, [group.name for group in fleet]
    if set(by_name) != set(names):
        raise InputError(
            f"{path} has the groups {', '.join(by_name)}, but the site has {', '.join(names)}. "
            f"Give {SECTION}.fleet the site's groups, by the same names."
        )
    return tuple(by_name[name] for name in names)


def true_fleet(settings: Settings, changes: dict[str, Any]) -> tuple[DeviceGroup, ...]:
    """The site's groups, or those of the file `changes["fleet"]`, changed by each `fleet.KEY` or `fleet.NAME.KEY`."""
    fleet = _from_file(settings.fleet, changes["fleet"]) if "fleet" in changes else settings.fleet
    stated = {key: None if value == "" else value for key, value in changes.items() if key != "fleet"}
    # A preset only fills the keys that a group leaves out, so here it has to bring them along.
    typical = {
        f"{key.removesuffix('preset')}{each}": value
        for key, name in stated.items()
        if key.endswith(".preset") and isinstance(name, str)
        for each, value in PRESETS.get(name, {}).items()  # type: ignore[call-overload]
    }
    named = [group.model_dump(exclude_unset=True) | {"name": group.name} for group in fleet]
    try:
        changed = with_overrides(Settings.model_validate({"fleet": named}), typical | stated)
        if stated:
            check_units(changed)
    except InputError as error:
        raise InputError(re.sub(r"(?<![\w.])fleet\.(?=\w)", f"{SECTION}.fleet.", str(error))) from None
    if [group.name for group in changed.fleet] != [group.name for group in fleet]:
        raise InputError(f"A simulated group keeps the site's name for it. Leave out {SECTION}.fleet.name.")
    pairs = zip(changed.fleet, settings.fleet, strict=True)
    return tuple(true.model_copy(update=told.model_dump(include={"control", "cohorts"})) for true, told in pairs)
