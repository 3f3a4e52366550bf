"""The `margrave` command. Exit status: 0 done, 1 a check that was asked for failed, 2 bad input."""

import os
import pkgutil
import sys
from contextlib import suppress
from importlib import import_module
from typing import Any

import click

from margrave import __version__, commands
from margrave.display import printable
from margrave.reading_options import with_reading_options
from margrave.resource_options import with_resource_options
from margrave_core.errors import MargraveError

# As a shell reports SIGINT and SIGPIPE.
INTERRUPTED, PIPE_CLOSED = 130, 141


class Stop(click.ClickException):
    def __init__(self, message: str, status: int = 2) -> None:
        super().__init__(printable(message))
        self.exit_code = status  # type: ignore[misc]


class Commands(click.Group):
    """The modules of `margrave.commands`, each imported when needed."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name.replace("_", "-") for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = import_module(f"{commands.__name__}.{cmd_name.replace('-', '_')}").command
        return with_resource_options(with_reading_options(command))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            try:
                return super().invoke(ctx)
            finally:
                sys.stdout.flush()
        except MargraveError as error:
            raise Stop(str(error)) from error
        except KeyboardInterrupt as error:
            raise Stop("interrupted. No partial run or file was left.", INTERRUPTED) from error
        except MemoryError as error:
            raise Stop("out of memory. Use fewer scenarios or paths, or split the book.") from error
        except OSError as error:
            _discard_output()
            if isinstance(error, BrokenPipeError):
                raise Stop("the output was closed before all of it was written.", PIPE_CLOSED) from error
            raise Stop(
                f"{error.filename or 'reading or writing'} failed: {error.strerror or error}."
            ) from error


def _discard_output() -> None:
    """Or Python would try to flush it again on the way out, and print a second error."""
    with suppress(OSError, ValueError):
        if sys.__stdout__ and sys.stdout is sys.__stdout__:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.__stdout__.fileno())


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="margrave")
def main() -> None:
    """Compute, test and govern the margin of a clearing house.

    \b
    Example:
      margrave init demo
      margrave margin demo/spec.yaml --positions demo/positions.csv --market demo/market
    """
