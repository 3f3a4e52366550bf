"""Turns pydantic's errors into one sentence about one key."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from pydantic import BaseModel, TypeAdapter, ValidationError

from margrave_core.errors import InputError, KeyedError, nearest
from margrave_core.plugin import Build

Keys = tuple[str | int, ...]


def first_fault(error: ValidationError) -> tuple[Keys, str]:
    """The keys that lead to the first fault, and what it is."""
    fault = error.errors(include_url=False)[0]
    keys, cause = tuple(fault["loc"]), fault.get("ctx", {}).get("error")
    if isinstance(cause, Exception):
        return (*keys, *getattr(cause, "keys", ())), str(cause)
    if fault["type"] == "missing":
        return keys[:-1], f"'{keys[-1]}' is missing."
    given = repr(fault["input"])
    shown = given if len(given) <= 60 else f"{given[:57]}..."
    expected = {"model_type": "a mapping of keys", "dict_type": "a mapping of keys", "tuple_type": "a list"}
    message = f"Input should be {expected[fault['type']]}" if fault["type"] in expected else fault["msg"]
    return keys, f"{message.replace('Input should', 'it should')}; got {shown}."


def dotted(keys: Keys) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).lstrip(".")


@contextmanager
def explained(place: str) -> Iterator[None]:
    """Raise any input fault inside as an InputError that starts with `place`."""
    try:
        yield
    except ValidationError as error:
        keys, message = first_fault(error)
        raise InputError(f"{place}, {dotted(keys)}: {message}" if keys else f"{place}: {message}") from error
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def validated_field(model: type[BaseModel], name: str, value: Any, build: Build) -> Any:
    """One parameter, checked without the others."""
    if name not in model.model_fields:
        raise KeyedError(
            f"unknown key '{name}'. {nearest(str(name), model.model_fields, 'Valid keys')}", name
        )
    field = model.model_fields[name]
    annotation: Any = Annotated[(field.annotation, *field.metadata)] if field.metadata else field.annotation
    try:
        return TypeAdapter(annotation).validate_python(value, context={"build": build})
    except ValidationError as error:
        keys, message = first_fault(error)
        raise KeyedError(message, name, *keys) from error
