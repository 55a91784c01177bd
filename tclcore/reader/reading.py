"""What was understood of a source, for a person to check."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from tclcore.errors import InputError

HOUR = 3600.0
DAY = 24 * HOUR
_MOST_LISTED = 20


class NoRowsError(InputError):
    """A source that is sound but lists nothing, which is normal for some inputs."""


@dataclass
class Reading:
    """Filled in by each step of reading; `str` gives the text that `tclplan inputs` shows."""

    origin: str
    """The file's path, or the address without its query."""
    section: str
    """The table of the settings that governs this source."""
    facts: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """Those of the warnings that say that the values probably mean something else."""
    flaws: dict[str, tuple[int, str]] = field(default_factory=dict)
    """For each cause, how many rows of a table of devices cannot be used, and the first of them."""

    def key(self, name: str) -> str:
        return f"{self.section}.{name}"

    def note(self, topic: str, fact: str) -> None:
        self.facts[topic] = fact

    def warn(self, warning: str) -> None:
        if (text := f"{self.origin}: {warning}") not in self.warnings:
            self.warnings.append(text)

    def doubt(self, warning: str) -> None:
        self.warn(warning)
        self.doubts.append(f"{self.origin}: {warning}")

    def flaw(self, cause: str, count: int, example: str) -> None:
        before, first = self.flaws.get(cause, (0, example))
        self.flaws[cause] = before + count, first

    def listed_flaws(self) -> str:
        return "; ".join(f"{count:,} with {cause} ({example})" for cause, (count, example) in self.flaws.items())

    def refusal(self, cause: str, remedy: str, place: str = "", kind: type[InputError] = InputError) -> InputError:
        return kind(f"{self.origin}{', ' if place else ''}{place}: {cause}.\n{remedy}.")

    def choice(self, cause: str, key: str, names: Iterable[str]) -> InputError:
        return self.refusal(cause, f"Set {self.key(key)} to one of: {listed(names)}")

    def cause_of(self, error: Exception) -> str:
        """A refusal without its origin and its remedy."""
        return str(error).partition("\n")[0].removeprefix(f"{self.origin}: ").rstrip(".")

    def no_rows(self, cause: str) -> InputError:
        return self.refusal(cause, "Check that it is the right file and was written in full", kind=NoRowsError)

    def __str__(self) -> str:
        topics = sorted(self.facts, key=lambda topic: topic != "format")
        facts = (f"  {topic:<13}{self.facts[topic]}" for topic in topics)
        return "\n".join([f"{self.section}: {self.origin}", *facts])


def show_time(seconds: float) -> str:
    """A Unix time as a person reads it."""
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=round(seconds))
    return f"{moment:%Y-%m-%d %H:%M:%S}".removesuffix(":00") + " UTC"


def show_span(start: float, end: float) -> str:
    return f"{show_time(start)} to {show_time(end)}"


def show_duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.4g} min" if seconds <= 6 * HOUR else f"{seconds / HOUR:,.1f} h"


def show_cell(cell: str) -> str:
    text = cell.strip()
    return repr(text if len(text) <= 100 else text[:100] + "…")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[str]) -> str:
    quoted = [repr(name[:100]) for name in names]
    more = len(quoted) - _MOST_LISTED
    return ", ".join(quoted[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")
