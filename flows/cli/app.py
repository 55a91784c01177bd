"""The `tclplan` command. A command imports what it needs inside its function, so that help answers at once."""

import io
import sys
from contextlib import suppress
from importlib import import_module
from typing import Annotated

import typer

from flows.cli.console import Printed, abandon, fail, print_json, show_warnings
from flows.cli.process import spare_process
from tclcore.errors import InputError, TclplanError

#: In the order of the help. Each is a module of `flows.cli.commands`, or another name for one.
COMMANDS = (
    *("demo", "tour", "init", "fit", "enrol", "inputs", "plan", "serve", "dispatch", "regulate", "release"),
    *("resume", "status", "export", "list", "show", "report", "backtest", "flex", "settle"),
)
_ALIASES = {"regulate": "dispatch"}

app = typer.Typer(
    help="Plan a fleet of air conditioners, heat pumps and water heaters as a battery.",
    epilog="Example: tclplan demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _name in COMMANDS:
    app.command(_name)(import_module(f"flows.cli.commands.{_ALIASES.get(_name, _name)}").command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"tclplan {version('tclplan')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    show_warnings()


def _run() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks must not fail a run that has published its plan.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="tclplan")
    except TclplanError as error:
        fail(error)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            fail(f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror or error}.")
        try:
            sys.stdout.flush()
        except OSError:
            abandon(sys.stdout)
        sys.exit(1)


def _fail_in_json(status: int, cause: BaseException | None) -> None:
    if status and "--json" in sys.argv[1:] and not Printed.json:
        # Typer has printed a usage error itself, and only the exception has its text.
        usage = getattr(cause, "format_message", None)
        message = Printed.error or (usage() if usage else f"Unexpected {cause!r}" if status == 1 else "Interrupted.")
        with suppress(OSError):
            print_json({"error": message, "exit_status": status})


def main() -> None:
    """Exit with 0 on success, 2 on bad input or usage and 1 on anything else."""
    spare_process(sys.argv[1:])
    Printed.json, Printed.error = False, None
    try:
        _run()
    except SystemExit as stopped:
        _fail_in_json(int(stopped.code or 0), stopped.__context__)
        raise
    except Exception as error:
        _fail_in_json(1, error)
        raise
