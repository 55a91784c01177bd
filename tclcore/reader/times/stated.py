"""Times in the columns and the format that the settings state."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np

from tclcore.reader.tables.table import Column

_WIDTHS = {"Y": 4, "j": 3, **dict.fromkeys("ymdHIMS", 2)}
_LONGEST_TIME = 120


def joined(columns: Sequence[Column]) -> Column:
    """One column of their cells, parted by spaces."""
    cells = [column.each(str, object) for column in columns]
    together = np.array([" ".join(row).strip() for row in zip(*cells, strict=True)], dtype=object)
    notes = tuple(note for column in columns for note in column.notes)
    return Column(" ".join(column.name for column in columns), together, notes, tuple(columns))


def fits(column: Column, form: str) -> bool:
    """Whether most of the cells are in the strptime format `form`."""
    sample = column.sample[-20:]
    return 2 * sum(_parsed(cell.strip(), form) is not None for cell in sample) > len(sample)


def formatted(column: Column, form: str) -> Column:
    """The column in ISO 8601. A cell that is not in the strptime format `form` is unreadable."""
    used = set(re.findall(r"%(.)", form))
    dated, timed = used & set("YyGcx"), used & set("HIcXz")

    def in_iso(text: str) -> str:
        if (moment := _parsed(text, form)) is None:
            return text and "?"
        if not dated:
            return moment.timetz().isoformat() if moment.day == 1 else f"24{moment.timetz().isoformat()[2:]}"
        return moment.isoformat() if timed else moment.date().isoformat()

    return Column(column.name, column.each(in_iso, object), column.notes, column.origin or (column,))


def _parsed(text: str, form: str) -> datetime | None:
    if len(text) > _LONGEST_TIME:
        return None
    text = _with_zeros(text, form)
    with suppress(ValueError, OverflowError):
        return datetime.strptime(text, form)  # noqa: DTZ007 (the zone is settled later)
    # strptime has no hour 24.
    for found in re.finditer("(?=24)", text):
        with suppress(ValueError, OverflowError):
            moment = datetime.strptime(f"{text[: found.start()]}23{text[found.start() + 2 :]}", form)  # noqa: DTZ007
            if moment.hour == 23:
                return moment + timedelta(hours=1)
    return None


def _with_zeros(text: str, form: str) -> str:
    """Digits that were kept as a number have lost their leading zeros, and strptime takes 130 as %H%M for 13:00."""
    parts, forms = text.split(), form.split()
    if len(parts) != len(forms):
        return text
    for index, (part, own) in enumerate(zip(parts, forms, strict=True)):
        if (digits := re.fullmatch(r"(\d+)(\.0*)?", part)) and re.fullmatch(r"(%[YjymdHIMS])+", own):
            parts[index] = digits[1].zfill(sum(_WIDTHS[letter] for letter in own[1::2]))
    return " ".join(parts)
