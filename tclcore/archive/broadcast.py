"""A plan's policy and commands as devices and people read them. docs/reference/formats.md describes them."""

import json
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.archive.commands import Command, utc_text
from tclcore.settings.fleet import DeviceGroup
from tclcore.window import Window

if TYPE_CHECKING:
    from tclcore.fleet.policy import Policy

POLICY_VERSION = 1
DISPATCH_VERSION = 1
#: The rule of a policy for houses. A controller that knows only `default` stays a thermostat under it.
OWN_BAND_RULE = "own-band"
_DECIMALS = 4


def _short(chances: np.ndarray) -> list[list[float]]:
    """Whole numbers lose their decimal point, which is much of the file."""
    return [[int(p) if p in (0, 1) else p for p in row] for row in chances.round(_DECIMALS).tolist()]


def _contents(plan: xr.Dataset) -> tuple[Window, list[tuple[DeviceGroup, "Policy"]], str]:
    """The plan's window, each group that has a policy with it, and the rule that a device needs."""
    # Imported late, because a release writes the policy file too and must not wait for the compiler.
    from tclcore.archive.plan import plan_policies, plan_settings, plan_window

    settings, model = plan_settings(plan), plan.attrs["model"]
    steered = [group for group in settings.fleet if group.control == "policy"]
    # A meter alone changes nothing for a device, so it must not cost the site its simpler controllers.
    rule = OWN_BAND_RULE if model == "default" and not all(group.one_node for group in steered) else model
    policies = zip(settings.fleet, plan_policies(plan), strict=True) if steered else ()
    # A controller that does not find its group stays a thermostat.
    return plan_window(plan), [(group, policy) for group, policy in policies if group in steered], rule


def policy_record(
    plan: xr.Dataset, plan_id: str, valid_from: pd.Timestamp | None = None, valid_until: pd.Timestamp | None = None
) -> dict[str, Any]:
    """The policy for a part of the plan's time; by default, for all of it."""
    window, groups, rule = _contents(plan)
    valid_from, valid_until = valid_from or window.start, valid_until or window.end
    first, stop = (valid_from - window.start) // window.step, -((window.start - valid_until) // window.step)
    return {
        "plan": plan_id,
        "status": "what-if" if plan.attrs.get("what_if") else plan.attrs["status"],
        "rule": rule,
        "valid_from": utc_text(valid_from),
        "valid_until": utc_text(valid_until),
        "first_step": utc_text(window.start + first * window.step),
        "step_seconds": window.step_seconds,
        "groups": {
            group.name: {
                "bin_edges": policy.edges.round(6).tolist(),
                "switch_probability": {
                    mode: _short(policy.switch_probability[first:stop, index])
                    for index, mode in enumerate(("off", "on"))
                },
            }
            | ({"offset": policy.offset[first:stop].round(_DECIMALS).tolist()} if rule == OWN_BAND_RULE else {})
            for group, policy in groups
        },
    }


def policy_json(site: str, records: Iterable[dict[str, Any]]) -> str:
    document = {"format_version": POLICY_VERSION, "site": site, "policies": list(records)}
    return json.dumps(document, separators=(",", ":"), allow_nan=False) + "\n"


def dispatch_json(site: str, cohorts: Mapping[str, int], commands: Iterable[Command]) -> str:
    """`cohorts` has their number in each group. Each command has a line of its own, for people to read."""
    head = json.dumps({"format_version": DISPATCH_VERSION, "site": site, "cohorts": cohorts})
    lines = ",".join(f"\n{json.dumps(each.as_text(), allow_nan=False)}" for each in commands)
    return f'{head[:-1]}, "commands": [{lines}\n]}}\n'


def as_cell(text: str) -> str:
    """`text` so that a spreadsheet does not take it for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


def commands_csv(commands: Iterable[Command], timezone: str) -> str:
    """One row a command, in the order and the local time in which a person would type them into a vendor's portal."""
    rows = [
        (
            as_cell(each.group),
            each.cohort,
            each.start.tz_convert(timezone).isoformat(),
            each.end.tz_convert(timezone).isoformat(),
            f"{(each.end - each.start).total_seconds() / 60:g}",
            *(("off", "", "") if each.off else ("offset", f"{each.offset:g}", each.unit)),
        )
        for each in sorted(commands, key=lambda each: (each.start, each))
    ]
    columns = ["group", "cohort", "start", "end", "minutes", "command", "offset", "unit"]
    return pd.DataFrame(rows, columns=columns).to_csv(index=False, lineterminator="\n")


def policy_csv(plan: xr.Dataset) -> str:
    """One row for each group, step, mode and bin. An open end of a bin is left empty."""
    window, groups, rule = _contents(plan)
    times, tables = [utc_text(time) for time in window.times()], []
    for group, policy in groups:
        step, mode, slot = np.indices(policy.switch_probability.shape).reshape(3, -1)
        edges = np.concatenate([[np.nan], policy.edges[1:-1].round(6), [np.nan]])
        columns = {
            "group": as_cell(group.name),
            "time": np.array(times)[step],
            "mode": np.array(["off", "on"])[mode],
            "min_temperature": edges[slot],
            "max_temperature": edges[slot + 1],
            "switch_probability": policy.switch_probability.ravel().round(_DECIMALS),
        }
        if rule == OWN_BAND_RULE:
            columns["offset"] = policy.offset[step].round(_DECIMALS)
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables).to_csv(index=False, lineterminator="\n")
