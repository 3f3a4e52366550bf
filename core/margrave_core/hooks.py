"""The hooks that a module in the `margrave` entry-point group may implement.

That module is imported whenever plugins are listed, so it should import nothing heavy.
"""

from collections.abc import Iterable
from pathlib import Path

import pluggy

from margrave_core.cards import Card

hookspec = pluggy.HookspecMarker("margrave")
hookimpl = pluggy.HookimplMarker("margrave")


@hookspec
def margrave_card_folders() -> Iterable[Path]:
    """Folders to search, with their subfolders, for TOML files of `[[plugin]]` cards."""
    raise NotImplementedError


@hookspec
def margrave_cards() -> Iterable[Card]:
    """Cards made in code."""
    raise NotImplementedError
