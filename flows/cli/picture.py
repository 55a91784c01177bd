"""The option that names a command's plot."""

from pathlib import Path
from typing import Annotated

import typer

from tclcore.errors import InputError


def _checked(path: Path) -> Path:
    """Before the work begins, and so that a slip cannot replace a file of another kind."""
    if path.suffix.lower() != ".png":
        raise InputError(f"The plot is a PNG, so --output {path} will not do. Give a name that ends in .png.")
    return path


Output = Annotated[Path, typer.Option("--output", metavar="FILE", help="The plot, as PNG.", callback=_checked)]
