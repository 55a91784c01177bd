"""How to read a file of rows and columns."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, field_validator

from tclcore.settings.section import Section, ZoneName
from tclcore.settings.units import TemperatureUnit, temperature_unit


def _spelled_temperature_unit(unit: Any) -> Any:
    return (temperature_unit(unit) or unit) if isinstance(unit, str) else unit


TemperatureUnitName = Annotated[TemperatureUnit, BeforeValidator(_spelled_temperature_unit)]


class TableSettings(Section):
    """A file, and what settles its meaning where the file itself cannot."""

    model_config = ConfigDict(coerce_numbers_to_str=True, hide_input_in_errors=True)

    path: Path | None = Field(None, description="The file.")
    timezone: ZoneName | None = Field(None, description="The zone of times that carry none.")
    time_column: str | None = Field(None, description="The column of times, if several could be.")
    date_order: Literal["day-first", "month-first", "year-first"] | None = Field(
        None, description="How to read a date like 01/02/2026, if the data cannot tell."
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark, if the data cannot tell.")
    encoding: str | None = Field(None, description="The code page of a text file that is not Unicode.")
    sheet: str | None = Field(None, description="The workbook's sheet, if several hold data.")
    where: dict[str, str] | None = Field(
        None, description='Keeps only the rows with these values, as in { region = "FL" }.'
    )
    missing: tuple[str, ...] = Field((), description="More words or numbers that stand for a missing value.")

    @field_validator("missing", mode="before")
    @classmethod
    def _one_or_several(cls, missing: Any) -> Any:
        return (missing,) if isinstance(missing, str | int | float) else missing

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f'{name!r} is not an encoding; use a name like "cp1252"') from None
        return name
