"""The `margrave` command. Exit status: 0 done, 1 a check that was asked for failed, 2 bad input."""

import pkgutil
from importlib import import_module
from typing import Any

import click

from margrave import __version__, commands
from margrave_core.errors import MargraveError


class Refusal(click.ClickException):
    exit_code = 2


class Commands(click.Group):
    """The modules of `margrave.commands`, each imported when needed."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name.replace("_", "-") for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = import_module(f"{commands.__name__}.{cmd_name.replace('-', '_')}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except MargraveError as error:
            raise Refusal(str(error)) from error


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="margrave")
def main() -> None:
    """Compute, test and govern the margin of a clearing house.

    \b
    Example:
      margrave init demo
      margrave margin demo/spec.yaml --positions demo/positions.csv --market demo/market
    """
