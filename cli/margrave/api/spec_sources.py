"""What a SPEC argument stands for."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

from margrave_core.plugin import describe
from margrave_registry.registry import Registry
from margrave_registry.specs import SpecSource, load_spec
from margrave_storage.inventory.database import Location


def resolve_spec(
    source: SpecSource,
    overrides: Mapping[str, Any] | None = None,
    db: Location = None,
    as_of: dt.date | None = None,
) -> dict[str, Any]:
    """The checked spec as data, with defaults filled in and plugin versions pinned."""
    described: dict[str, Any] = describe(load_spec(source, Registry(), overrides).spec)
    return described
