"""The built-in methods. Each module has a card beside it: a TOML file that names and versions it."""

from pathlib import Path

from margrave_core.hooks import hookimpl


@hookimpl
def margrave_card_folders() -> list[Path]:
    return [Path(__file__).parent]
