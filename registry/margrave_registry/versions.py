"""Which of a plugin's versions a reference such as `name@1`, `name@1.2.0` or `name@>=1.2,<2` takes."""

from collections.abc import Sequence

from packaging.specifiers import InvalidSpecifier, SpecifierSet
from packaging.version import Version

from margrave_core.errors import InputError


def fitting(versions: Sequence[str], wanted: str) -> list[str]:
    """A pre-release fits only where it is asked for, or nothing else does."""
    try:
        allowed = SpecifierSet(_as_range(wanted))
    except (InvalidSpecifier, ValueError):
        raise InputError(
            f"'{wanted}' is not a version. Write it like name@1, name@1.2.0 or name@>=1.2,<2."
        ) from None
    return list(allowed.filter(versions)) or list(allowed.filter(versions, prereleases=True))


def _as_range(wanted: str) -> str:
    if not wanted[:1].isdigit():
        return wanted
    return f"=={wanted}.*" if "*" not in wanted and len(Version(wanted).release) < 3 else f"=={wanted}"
