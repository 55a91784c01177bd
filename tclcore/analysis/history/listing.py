"""Plans as rows of a table or as JSON, from the index alone."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from tclcore.analysis.display import TextTable, in_local_time, local_time, number
from tclcore.analysis.history.selection import Time, parse_span, sites_in, zone_of
from tclcore.analysis.stored_settings import metered_as
from tclcore.analysis.summary import status_text, summary_record
from tclcore.archive.files import listed_attributes
from tclcore.archive.index import Entry, list_plans
from tclcore.errors import InputError

STATUSES = ("published", "rejected", "fallback", "what-if")


class ListedPlan(NamedTuple):
    entry: Entry
    zone: str


def find_plans(
    archive: str | Path,
    start: Time = None,
    end: Time = None,
    *,
    site: str | None = None,
    status: str | None = None,
    rebuild: bool = False,
) -> list[ListedPlan]:
    """The plans that overlap a span, site by site and oldest first. `rebuild` makes the index anew from the files."""
    if status not in (None, *STATUSES):
        raise InputError(f"{status!r} is not a status. Use one of: {', '.join(STATUSES)}.")
    found = []
    for folder in sites_in(archive, site):
        zone = zone_of(folder)
        for entry in list_plans(folder, *parse_span(start, end, zone), rebuild=rebuild).entries:
            if status is None or status in status_text(entry.attributes):
                found.append(ListedPlan(entry, zone))
    return found


def plan_record(path: Path, attributes: dict[str, Any]) -> dict[str, Any]:
    lines = {key: attributes.get(key, "").splitlines() for key in ("failures", "warnings", "unmet_limits")}
    return {"id": path.stem, "path": str(path), **attributes, **lines, "what_if": bool(attributes.get("what_if"))}


def full_record(path: Path, plan: xr.Dataset) -> dict[str, Any]:
    """`plan_record` with the settings, the figures of the summary, and with what the plan says of each group."""
    by_group = plan[[name for name, values in plan.data_vars.items() if values.dims == ("group",)]]
    groups = by_group.to_dataframe().rename_axis("name").reset_index().to_dict("records")
    record = plan_record(path, listed_attributes(plan.attrs))
    return record | summary_record(plan) | {"groups": groups, "settings": json.loads(plan.attrs["settings"])}


def plan_table(plans: Sequence[ListedPlan]) -> TextTable:
    measured = ["measured_error"] if any("measured_error" in each.entry.attributes for each in plans) else []
    rows = []
    for entry, zone in plans:
        attributes = entry.attributes
        why = in_local_time(attributes.get("failures") or attributes.get("unmet_limits", ""), zone)
        rows.append(
            [
                entry.site,
                entry.id,
                local_time(entry.start, zone),
                f"{(entry.end - entry.start).total_seconds() / 3600:.4g}",
                status_text(attributes),
                attributes.get("solver", ""),
                *(number(attributes.get(key)) for key in ("tracking_error", "request_error", *measured)),
                why if len(why) <= 60 else f"{why[:59]}…",
            ]
        )
    how = " or ".join(sorted({metered_as(each.entry.attributes["name"]) for each in plans})).capitalize()
    errors = ["Simulated tracking [%]", "from request [%]", *[f"{how}, last day [%]"] * len(measured)]
    return TextTable(["Site", "Plan", "Start", "Hours", "Status", "Solver", *errors, "Why"], rows)
