"""The tables of a report, as plain text."""

from collections import Counter

from tclcore.analysis.display import TextTable, in_local_time, local_time
from tclcore.analysis.report.content import Report
from tclcore.analysis.wording import event_table

_MOST_ROWS = 50


def _shortened(header: list[str], rows: list[list[str]], command: str = "list") -> TextTable:
    if len(rows) > _MOST_ROWS:
        rest = f"{len(rows) - _MOST_ROWS:,} more; `tclplan {command} --json` has them all."
        rows = [*rows[:_MOST_ROWS], [*[""] * (len(header) - 1), rest]]
    return TextTable(header, rows)


def events(report: Report) -> TextTable:
    """Empty for a single event, of which the answer says all."""
    header, rows = event_table(report.figures, report.selection.zone, report.fleet.degrees)
    return _shortened(header, rows if len(rows) > 1 else [], "report")


def failures(report: Report) -> TextTable:
    """The runs of a span that published nothing, and why."""
    zone = report.selection.zone
    rows = [
        [
            local_time(entry.start, zone),
            entry.status,
            in_local_time(" ".join(entry.attributes.get(key, "") for key in ("failures", "consequence")), zone),
        ]
        for entry in report.selection.entries
        if entry.status != "published" and not entry.what_if and not report.of_one_plan
    ]
    return _shortened(["Run", "Status", "Why, and what followed"], rows)


def remarks(report: Report) -> TextTable:
    """Warnings and notes of the plans shown, the most frequent first, and the files that could not be read."""
    said = Counter[str]()
    zone = report.selection.zone
    for entry in report.shown:
        attributes = entry.attributes
        solver = f"Solved by {attributes['solver']} ({attributes['solver_status']}): {attributes['solver_reason']}"
        notes = (attributes.get(key, "") for key in ("failures", "warnings", "validation_notes"))
        said.update(filter(None, "\n".join([*notes, solver]).splitlines()))
    counts = [*(("", remark) for remark in report.remarks), *((f"{n:,}", text) for text, n in said.most_common())]
    return _shortened(["Plans", "Remark"], [[count, in_local_time(text, zone)] for count, text in counts])
