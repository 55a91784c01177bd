"""What a served run may be asked to do when TCLPLAN_CONFINE is set.

The settings files are trusted, and a run's parameters are not. A parameter that is not described here is refused, so a
flow is confined from the day it is added.
"""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from tclcore.archive.paths import site_folder
from tclcore.errors import InputError
from tclcore.settings.loading import read_settings, split_override
from tclcore.settings.root import Settings

#: The settings files that runs may use, or folders of them, separated as in PATH.
SITES_VARIABLE = "TCLPLAN_CONFINE"
#: The options of `serve`, which reach each run as `changes`.
_OPTIONS_VARIABLE = "TCLPLAN_CONFINE_OPTIONS"

#: What each parameter of a flow holds. Files start at the settings file.
PARAMETERS = {
    **dict.fromkeys(
        ("start", "end", "what_if", "solver", "fleet", "prepare_minutes", "hours", "reason", "by"), "value"
    ),
    "at_once": "value",
    **dict.fromkeys(("request", "metered", "events", "observed", "logs", "offsets", "sizes_from"), "input"),
    # A report is written beside its source.
    **dict.fromkeys(("output", "source"), "output"),
    **dict.fromkeys(("archive", "scheduler"), "place"),
    "settings_file": "site",
    "other_sites": "site",
    "changes": "change",
    "vary": "variation",
}

#: The settings that say where plans, keys and tokens go. A key with no dot could replace a whole table.
FIXED_KEY = re.compile(
    r"(?!fleet$)[^.]*|(archive|broker|vtn)\..*|\w+\.(\w*url|token_\w+|\w+_file|ven_\w+|source|fallback)"
)


def confine_runs(files: Sequence[Path]) -> None:
    """Confine the runs that this process starts to these sites."""
    os.environ[SITES_VARIABLE] = os.pathsep.join(str(file.absolute()) for file in files)
    if missing := [file for file in files if not file.exists()]:
        raise InputError(f"Runs are confined to the folder of their settings file, but {missing[0]} does not exist.")


def trust_options(options: Sequence[str]) -> None:
    """Let the runs that this process starts make these changes, which are the operator's own."""
    os.environ[_OPTIONS_VARIABLE] = json.dumps(list(options))


def _real(path: str | Path, base: Path = Path()) -> Path:
    return Path(os.path.realpath(base / os.path.expanduser(path)))  # noqa: PTH111 (Path's raises for an unknown user)


class _Fence:
    def __init__(self, settings_file: str) -> None:
        self.file = Path(settings_file)
        self.options: list[str] = json.loads(os.environ.get(_OPTIONS_VARIABLE, "[]"))

    @cached_property
    def settings(self) -> Settings:
        """Read only when a run names a file, since a release must work whatever is wrong with the settings."""
        return read_settings(self.file, self.options)

    def site(self, text: str) -> Iterator[str]:
        file = Path(text)
        listed = [Path(each) for each in os.environ[SITES_VARIABLE].split(os.pathsep) if each]
        # Paths in the settings start at the folder of a link, so the file itself is not followed.
        known = [each for place in listed for each in (place.glob("*.toml") if place.is_dir() else [place])]
        if (file.parent.resolve(), file.name) not in [(each.parent.resolve(), each.name) for each in known]:
            yield f"{text or 'the default'} is not the settings file of a served site"

    def input(self, text: str, base: Path | None = None) -> Iterator[str]:
        folders = [self.file.parent.absolute(), site_folder(self.settings)]
        named = [getattr(section, "path", None) for name, section in self.settings if name != "archive"]
        path = _real(text, base or self.file.parent)
        if not any(path.is_relative_to(_real(place)) for place in (*folders, *filter(None, named))):
            yield f"{text} is outside the site's folders, {folders[0]} and {folders[1]}"

    def output(self, text: str) -> Iterator[str]:
        folder = site_folder(self.settings)
        if not _real(text, self.file.parent).is_relative_to(_real(folder)):
            yield f"{text} is outside the site's part of the archive, {folder}"

    def change(self, text: str) -> Iterator[str]:
        key, value = split_override(text)
        if text in self.options:
            return
        if FIXED_KEY.fullmatch(key) or (key.endswith(".path") and not isinstance(value, str)):
            yield f"{key} can be changed only in the settings file"
        elif key.endswith(".path"):
            yield from self.input(value, Path.cwd())

    def variation(self, text: str) -> Iterator[str]:
        for key in map(str.strip, text.partition("=")[0].split("+")):
            if FIXED_KEY.fullmatch(key) or key.endswith(".path"):
                yield f"{key} cannot be varied"

    def place(self, text: str) -> Iterator[str]:
        yield "it must be left empty"

    def value(self, text: str) -> Iterator[str]:
        yield from ()


def check_confinement(parameters: Mapping[str, Any]) -> None:
    """Raise InputError if runs are confined, and these parameters lead out of their site."""
    if not os.environ.get(SITES_VARIABLE):
        return
    fence = _Fence(parameters.get("settings_file", ""))
    # The site comes first, since the other checks read its settings.
    asked = [("settings_file", parameters.get("settings_file", ""))]
    for name, value in parameters.items():
        asked += [(name, each) for each in (value if isinstance(value, list) else [value]) if each or value is not each]
    for name, value in asked:
        check, text = getattr(fence, PARAMETERS.get(name, "place")), str(value)
        # Some fields are stripped before use, and some are not.
        faults = ["it holds a null character"] if "\0" in text else [*check(text), *check(text.strip())]
        if faults:
            raise InputError(f"{name}: {faults[0]}. Served runs are confined to their site by {SITES_VARIABLE}.")
