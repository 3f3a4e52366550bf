"""The differences in meaning between two specs whose defaults are filled in."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

_UNORDERED = ("max", "sum", "blend", "add_ons")


@dataclass(frozen=True)
class Change:
    """`change` is added, removed, changed or reordered."""

    path: str
    change: str
    old: Any
    new: Any


def changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[Change]:
    """Groups are paired by name. The order of branches, add-ons and match values means nothing."""
    return list(_between(_normal(old), _normal(new), ""))


def _normal(value: Any, key: str = "") -> Any:
    if isinstance(value, Mapping):
        if key == "match":
            return {name: sorted(set(patterns)) for name, patterns in value.items()}
        return {name: _normal(item, name) for name, item in value.items()}
    return [_normal(item) for item in value] if isinstance(value, list | tuple) else value


def _between(old: Any, new: Any, path: str) -> Iterator[Change]:
    if old == new:
        return
    if old is None or new is None:
        yield Change(path, "added" if old is None else "removed", old, new)
    elif isinstance(old, dict) and isinstance(new, dict) and _plugin_name(old) == _plugin_name(new):
        for key in {**old, **new}:
            yield from _between(old.get(key), new.get(key), f"{path}.{key}".lstrip("."))
    elif path == "groups":
        yield from _groups({each["name"]: each for each in old}, {each["name"]: each for each in new})
    elif _are_parts(old) and _are_parts(new) and path.rpartition(".")[2] in _UNORDERED:
        yield from _paired(old, new, path)
    elif _are_parts(old) and _are_parts(new) and len(old) == len(new):
        for number, pair in enumerate(zip(old, new, strict=True)):
            yield from _between(pair[0], pair[1], f"{path}[{number}]")
    else:
        yield Change(path, "changed", old, new)


def _plugin_name(value: dict[str, Any]) -> str:
    return str(value.get("use", "")).partition("@")[0]


def _are_parts(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, dict) for item in value)


def _groups(old: dict[str, Any], new: dict[str, Any]) -> Iterator[Change]:
    # An instrument joins the first group that matches.
    if [name for name in old if name in new] != [name for name in new if name in old]:
        yield Change("groups", "reordered", list(old), list(new))
    for name in {**old, **new}:
        yield from _between(old.get(name), new.get(name), f"groups[{name}]")


def _paired(old: list[Any], new: list[Any], path: str) -> Iterator[Change]:
    """The most alike parts are compared with each other first."""

    def distance(pair: tuple[int, int]) -> int:
        found = _between(old[pair[0]], new[pair[1]], "")
        return sum(1 + json.dumps([each.old, each.new], default=str).count(":") for each in found)

    left, right = dict(enumerate(old)), dict(enumerate(new))
    for before, after in sorted(((one, other) for one in left for other in right), key=distance):
        if before in left and after in right and _plugin_name(left[before]) == _plugin_name(right[after]):
            yield from _between(left.pop(before), right.pop(after), f"{path}[{after}]")
    yield from (Change(f"{path}[{number}]", "removed", part, None) for number, part in left.items())
    yield from (Change(f"{path}[{number}]", "added", None, part) for number, part in right.items())
