"""Dates and text as the inventory stores them."""

from margrave.api.inputs import DateLike, read_date
from margrave_core.errors import InputError


def iso_date(value: DateLike | None, name: str) -> str | None:
    return None if value is None else read_date(value, name).isoformat()


def required_text(value: str | None, name: str) -> str:
    if not (text := str("" if value is None else value).strip()):
        raise InputError(f"{name} must not be empty.")
    return text
