"""The `crossgate` command. A subcommand's module is imported only when it is asked for."""

import io
import os
import sys
from importlib import import_module, metadata
from typing import Annotated, Any, Final

import typer
from typer.core import TyperGroup

from gateway.errors import InputError

_COMMANDS: Final = ("demo", "init", "check", "run", "simulate", "replay", "decode", "rules", "journal", "ctl")
_BAD_INPUT: Final = 2
_CLOSED_PIPE: Final = 141  # what a shell reports for SIGPIPE; 1 would mean "violations found"


class _LazyGroup(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in self.list_commands(ctx):
            from gateway.inputs.schema import choices

            raise InputError(f"there is no command {cmd_name!a}; {choices(cmd_name, _COMMANDS)}")
        module = import_module(f"gateway.cli.{cmd_name}")
        holder = typer.Typer(add_completion=False, rich_markup_mode=None)
        if hasattr(module, "app"):
            holder.add_typer(module.app, name=cmd_name)
        else:
            holder.command(cmd_name)(getattr(module, cmd_name))
        return typer.main.get_group(holder).commands[cmd_name]

    def invoke(self, ctx: Any) -> Any:
        try:
            result = super().invoke(ctx)
            sys.stdout.flush()
        except (BrokenPipeError, SystemExit) as error:
            # Rich turns a closed pipe into an exit of its own, with status 1.
            if isinstance(error, SystemExit) and not isinstance(error.__context__, BrokenPipeError):
                raise
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes again at exit
            raise typer.Exit(_CLOSED_PIPE) from None
        except InputError as error:
            typer.echo(f"crossgate: {_printable(str(error))}", err=True)
            raise typer.Exit(_BAD_INPUT) from None
        return result


app = typer.Typer(
    cls=_LazyGroup,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,  # it can print local variables, secrets among them
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"crossgate {metadata.version('crossgate')}")
        raise typer.Exit


@app.callback()
def _crossgate(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """A FIX proxy that keeps crosses inside CME Rule 539.C. Start with `crossgate demo`."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # users' names, in a locale that lacks them
    app(prog_name="crossgate")


if __name__ == "__main__":
    main()
