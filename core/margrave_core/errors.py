"""The few named reasons for which a calculation stops."""

from collections.abc import Iterable
from difflib import get_close_matches


class MargraveError(Exception):
    """A failure with a message written for the user."""


class InputError(MargraveError, ValueError):
    """A file, spec or argument cannot be used. The message names the place and the cause."""


class KeyedError(InputError):
    """An input error that lies under `keys` of the mapping being read, so that its line can be given."""

    def __init__(self, message: str, *keys: str | int) -> None:
        super().__init__(message)
        self.keys = keys


class ConvergenceError(MargraveError):
    """A solver or a fit did not reach its tolerance."""


class PluginError(MargraveError):
    """A plugin could not be loaded, raised, or returned something unusable."""


def nearest(name: str, choices: Iterable[str], noun: str = "Known") -> str:
    """A closing sentence that suggests the closest valid name, or lists them when none is close."""
    known = sorted(set(choices))
    lowered = {choice.lower(): choice for choice in known}
    if close := get_close_matches(name.lower(), lowered, n=1):
        return f"Nearest: {lowered[close[0]]}."
    more = ", …" if len(known) > 20 else ""
    return f"{noun}: {', '.join(known[:20]) or 'none'}{more}."
