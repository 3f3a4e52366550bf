import click

import margrave
from margrave import display, options

_kind = click.option("--kind", help="Only this kind, such as pricer or risk-measure.")


@click.group("plugins")
def command() -> None:
    """List and describe the installed plugins."""


@command.command("list")
@_kind
@options.output_format
def list_plugins(kind: str | None, output_format: str) -> None:
    """List the installed plugins.

    \b
    Example:
      margrave plugins list --kind scenario-generator
    """
    display.show(output_format, margrave.plugins_list(kind))


@command.command("show")
@click.argument("name")
@_kind
@options.output_format
def show(name: str, kind: str | None, output_format: str) -> None:
    """Show a plugin's source, limits and parameters.

    \b
    Example:
      margrave plugins show fhs
    """
    plugins = margrave.plugins_show(name, kind)
    if output_format == "json":
        display.show_json(plugins[0] if len(plugins) == 1 else plugins)
        return
    for plugin in plugins:
        title = "{kind} {name}@{version} ({distribution})\n{summary}\nSource: {source}\nLimits: {limits}\n"
        display.show(output_format, plugin["parameters"], title=title.format(**plugin), number="g")
