"""What a VEN says of its devices' taking part, as the archive's opt-outs."""

from collections.abc import Collection
from datetime import datetime, timedelta
from xml.etree.ElementTree import Element

from tclcore.archive.opt_outs import OptOut, record_opt_outs
from tclcore.archive.paths import site_folder
from tclcore.control.vtn.events import CohortEvent, target_of
from tclcore.openadr.messages import read_duration, read_time, text, texts
from tclcore.settings.root import Settings

Cohort = tuple[str, int]
Span = tuple[datetime, datetime]

# For how long after an event that it has refused a VEN is presumed to refuse that cohort, and the key of that opt-out.
_STAYS_OUT = timedelta(hours=2)
_PRESUMED = "presumed"


def _opt_outs(
    settings: Settings, ven: str, key: str, cohorts: set[Cohort], devices: Collection[str], spans: Collection[Span]
) -> list[OptOut]:
    """With no `devices` it is the VEN's whole part of the cohorts, and the VENs are taken to have equal parts."""
    sizes = {group.name: group.count / group.cohorts for group in settings.fleet}
    among = max(1.0, sum(sizes.get(group, 0) for group, _ in cohorts))
    share = 1 / among if devices else 1 / len(settings.vtn.vens)
    return [
        OptOut(source=ven, key=key, device=device, cohorts=cohorts, share=share, start=start, end=end)
        for device in devices or [""]
        for start, end in spans
    ]


def take_answer(settings: Settings, ven: str, event: CohortEvent, opts_out: bool, now: datetime) -> None:
    """Record a VEN's answer in place of its earlier one.

    Plans would at once try the cohort again, so an opt-out outlasts a cancellation, and is taken to go on for a while
    after its event. Any later answer for that cohort in that time ends this presumption.
    """
    command = event.command
    cohorts = {(command.group, command.cohort)}
    new = []
    if opts_out:
        new += _opt_outs(settings, ven, event.id, cohorts, (), [(max(command.start, now), command.end)])
        new += _opt_outs(settings, ven, _PRESUMED, cohorts, (), [(command.end, command.end + _STAYS_OUT)])

    def replaced(earlier: OptOut) -> bool:
        presumed = earlier.key == _PRESUMED and earlier.cohorts == cohorts
        overlapped = earlier.start <= command.end and command.start < earlier.end
        return earlier.source == ven and (earlier.key == event.id or (presumed and overlapped))

    record_opt_outs(site_folder(settings), now, new, replaced)


def _cohorts(settings: Settings, message: Element, event: CohortEvent | None) -> set[Cohort]:
    if event:
        return {(event.command.group, event.command.cohort)}
    groups = [group for group in settings.fleet if group.control != "policy"]
    known = {target_of(group.name, number): (group.name, number) for group in groups for number in range(group.cohorts)}
    named = texts(message, "eiTarget/groupID")
    if unknown := [name for name in named if name not in known]:
        raise ValueError(f"there is no groupID {unknown[0]!r}")
    return {known[name] for name in named or known}


def _spans(message: Element, event: CohortEvent | None) -> list[Span]:
    spans = []
    for window in message.findall("vavailability/components/available/properties"):
        start = read_time(window, "dtstart/date-time")
        spans.append((start, start + read_duration(window, "duration/duration")))
    if not spans and event:
        return [(event.command.start, event.command.end)]
    if not spans or any(start == end for start, end in spans):
        raise ValueError("it needs an event that is still listed, or a vavailability with durations")
    return spans


def take_opt(settings: Settings, ven: str, message: Element, event: CohortEvent | None, now: datetime) -> None:
    """Record an oadrCreateOpt, which is for `event` or for its own times. Raises ValueError.

    An opt-in ends the VEN's opt-outs of the same devices that it overlaps.
    """
    key, kind = text(message, "optID"), text(message, "optType")
    if kind not in ("optIn", "optOut"):
        raise ValueError(f"{kind!r} is neither optIn nor optOut")
    cohorts = _cohorts(settings, message, event)
    devices = set(texts(message, "eiTarget/resourceID"))
    spans = [(max(start, now), end) for start, end in _spans(message, event)]

    def replaced(earlier: OptOut) -> bool:
        same = earlier.cohorts <= cohorts and earlier.device in (devices or {""})
        overlapped = any(start < earlier.end and earlier.start < end for start, end in spans)
        return earlier.source == ven and (earlier.key == key or (kind == "optIn" and same and overlapped))

    new = _opt_outs(settings, ven, key, cohorts, devices, spans) if kind == "optOut" else []
    record_opt_outs(site_folder(settings), now, new, replaced)


def cancel_opt(settings: Settings, ven: str, key: str, now: datetime) -> None:
    record_opt_outs(site_folder(settings), now, ended=lambda each: (each.source, each.key) == (ven, key))
