"""How to read a file of rows and columns."""

import re
import time
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, ValidationError, field_validator

from tclcore.errors import InputError, nearest
from tclcore.settings.section import Section, ZoneName
from tclcore.settings.units import TemperatureUnit, temperature_unit


def _spelled_temperature_unit(unit: Any) -> Any:
    return (temperature_unit(unit) or unit) if isinstance(unit, str) else unit


TemperatureUnitName = Annotated[TemperatureUnit, BeforeValidator(_spelled_temperature_unit)]


def _usable_format(form: str) -> str:
    """strptime would fill in what a format leaves out, and drop a zone's name, without a word."""
    used = set(re.findall(r"%(.?)", form)) - {"%"}
    if "Z" in used:
        raise ValueError("%Z is not read; use %z for an offset, or write the zone's name as it stands and set timezone")
    year, month = used & set("YyG"), used & set("mbB")
    day = (month and "d" in used) or "j" in used or (used & set("UWV") and used & set("aAwu"))
    if (year or month or used & set("dj")) and not (year and day):
        raise ValueError(f"{form!r} gives only part of a date; it needs a year, and a month and day or %j")
    try:
        time.strptime("\0", form)
    except (ValueError, re.error) as error:
        if "does not match" not in str(error):
            raise ValueError(f"{form!r} is not a strptime format ({error})") from None
    if not (year or used & set("HIcxX")):
        raise ValueError(f'{form!r} gives neither a date nor an hour; write one like "%Y-%m-%d %H:%M"')
    if "I" in used and "p" not in used:
        raise ValueError(f"{form!r} has %I without %p; use %H for a 24-hour clock")
    return form


class TableSettings(Section):
    """A file, and what settles its meaning where the file itself cannot."""

    model_config = ConfigDict(coerce_numbers_to_str=True, hide_input_in_errors=True)

    path: Path | None = Field(None, description="The file.")
    timezone: ZoneName | None = Field(None, description="The zone of times that carry none.")
    time_column: str | tuple[str, ...] | None = Field(
        None, description="The column of times, if several could be; or a list of the columns that make up a time."
    )
    time_format: Annotated[str, AfterValidator(_usable_format)] | None = Field(
        None, description='A `strptime` format for the time columns\' cells joined by spaces, like "%Y %j %H%M".'
    )
    hour_numbers: Literal["clock", "counted"] | None = Field(
        None,
        description="On the days that the clocks change, numbered hours follow the clock, with 25 for the repeat, "
        "or are counted from midnight.",
    )
    date_order: Literal["day-first", "month-first", "year-first"] | None = Field(
        None, description="How to read a date like 01/02/2026, if the data cannot tell."
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark, if the data cannot tell.")
    delimiter: Literal[",", ";", "|", "\t", " "] | None = Field(
        None, description="What parts the cells of a text file, if the data mislead."
    )
    encoding: str | None = Field(None, description="The code page of a text file that is not Unicode.")
    sheet: str | None = Field(None, description="The workbook's sheet, if several hold data.")
    where: dict[str, str | tuple[str, ...]] | None = Field(
        None, description='Keeps only the rows with these values, as in { region = "FL", status = ["far", "near"] }.'
    )
    ignore: tuple[str, ...] = Field((), description="Columns that have no bearing on the rows, whatever they say.")
    missing: tuple[str, ...] = Field((), description="More words or numbers that stand for a missing value.")

    @field_validator("time_column", mode="before")
    @classmethod
    def _one_or_a_list(cls, names: Any) -> Any:
        # An override gives a column's name as text, even where it is a list.
        if isinstance(names, str) and names.startswith("["):
            with suppress(ValueError, RecursionError):
                listed = tomllib.loads(f"names = {names}")["names"]
                names = listed if all(isinstance(name, str) for name in listed) else names
        if isinstance(names, list | tuple) and not names:
            raise ValueError("the list is empty; name a column, or leave the key out")
        return names

    @field_validator("missing", "ignore", mode="before")
    @classmethod
    def _one_or_several(cls, given: Any) -> Any:
        return (given,) if isinstance(given, str | int | float) else given

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f'{name!r} is not an encoding; use a name like "cp1252"') from None
        return name


_Model = TypeVar("_Model", bound=Section)


def section_from(model: type[_Model], section: str, keys: Mapping[str, Any]) -> _Model:
    """A table that one command takes as `--set section.KEY=VALUE`. A key may be dotted, and None leaves it unset."""
    table: dict[str, Any] = {}
    for dotted, value in keys.items():
        key, _, inner = dotted.partition(".")
        if key not in (known := model.model_fields):
            hint = nearest(key, known) or f" The keys here are: {', '.join(known)}."
            raise InputError(f"Override: {section}.{dotted}: unknown key.{hint}")
        before = table[key] if isinstance(table.get(key), dict) else {}
        table[key] = {**before, inner: value} if inner else value
    try:
        return model.model_validate({key: value for key, value in table.items() if value is not None})
    except ValidationError as error:
        fault = error.errors()[0]
        cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        raise InputError(f"Override: {'.'.join([section, *map(str, fault['loc'][:1])])}: {cause}.") from None
