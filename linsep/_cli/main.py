"""The `linsep` command: finds the subcommands, and turns errors into one line and a status."""

import pkgutil
import signal
import sys
import warnings
from difflib import get_close_matches
from importlib import import_module
from types import FrameType
from typing import NoReturn

import click

from linsep._cli import commands
from linsep.coding._errors import InputError, LinsepError, LinsepWarning


class _Commands(click.Group):
    """Imports a subcommand's module only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [module.name for module in pkgutil.iter_modules(commands.__path__)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = import_module(f"{commands.__name__}.{cmd_name}").command
        command.name = cmd_name
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, names = args[0].strip().lower(), self.list_commands(ctx)
        near = name not in names and get_close_matches(name, names, 1)
        if near and not ctx.resilient_parsing:
            ctx.fail(f"there is no command {args[0]!r}; did you mean {near[0]!r}?")
        return super().resolve_command(ctx, args)


@click.group(
    cls=_Commands,
    context_settings={
        "help_option_names": ["-h", "--help"],
        "max_content_width": 100,
        "show_default": True,
        "token_normalize_func": lambda token: token.strip().lower(),
    },
)
@click.version_option(package_name="linsep", prog_name="linsep", message="%(prog)s %(version)s")
def cli() -> None:
    """Coded distributed computation on Ray that tolerates stragglers.

    Start with `linsep demo`. A flag means the same in every command, in any letter case. A time is
    seconds unless it has a unit. Progress, warnings and errors go to standard error.

    Exit status is 0 for success, 2 for bad input and 1 for a failed run: a deadline passed, the
    function raised, or a check did not hold. It is 130 after Ctrl-C, and 143 after SIGTERM.
    """


def run(arguments: list[str] | None = None) -> int:
    """Run one command line and return its exit status."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", LinsepWarning)
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            status = cli.main(arguments, prog_name="linsep", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 0
    except click.ClickException as error:
        _say(f"error: {error.format_message()}")
        return error.exit_code
    except (LinsepError, OSError) as error:
        _say(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except (click.Abort, KeyboardInterrupt):
        _say("interrupted")
        return 128 + signal.SIGINT
    return status if isinstance(status, int) else 0


def main() -> NoReturn:
    signal.signal(signal.SIGTERM, _terminate)
    sys.exit(run())


def _terminate(number: int, frame: FrameType | None) -> NoReturn:
    """Unwind, so that pools close and files are finished."""
    sys.exit(128 + number)


def _say(text: str) -> None:
    click.echo(f"linsep: {text}", err=True)
