"""Reads a spec's text, in YAML, TOML or JSON, as plain data that remembers its lines."""

import json
import re
import tomllib
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from margrave_core import limits
from margrave_core.decoding import decode
from margrave_core.errors import InputError
from margrave_registry.validation import Keys, dotted

_TEXT_KEYS = ("match", "name", "version", "source", "american", "normal", "pegged")


@dataclass(frozen=True)
class Document:
    name: str
    data: Any
    text: str = ""
    root: Node | None = None

    def place(self, keys: Keys) -> str:
        """The file, the line and the key."""
        line = self._yaml_line(keys) if self.root else self._searched_line(keys)
        where = f"{self.name} line {line}" if line else self.name
        return f"{where}, {dotted(keys)}" if keys else where

    def _yaml_line(self, keys: Keys) -> int:
        node: Any = self.root
        line = node.start_mark.line
        for key in keys:
            if isinstance(node, SequenceNode) and isinstance(key, int) and key < len(node.value):
                node = node.value[key]
                line = node.start_mark.line
            elif isinstance(node, MappingNode):
                for name, value in node.value:
                    if name.value == str(key):
                        node, line = value, name.start_mark.line
        return int(line) + 1

    def _searched_line(self, keys: Keys) -> int | None:
        """TOML's parser keeps no positions, so the keys are looked for one after the other."""
        position = None
        for key, following in zip(keys, (*keys[1:], None), strict=False):
            if isinstance(key, str):
                line = self.text.rfind("\n", 0, position or 0) + 1
                headers = list(re.finditer(rf"\[\[(?:[\w.-]+\.)?{re.escape(key)}\]\]", self.text[line:]))
                if isinstance(following, int) and following < len(headers):
                    position = line + headers[following].start()
                elif found := re.search(
                    rf"(?<![\w-]){re.escape(key)}[\"']?\s*[=:.\]]", self.text[position or 0 :]
                ):
                    position = (position or 0) + found.start()
        return None if position is None else self.text.count("\n", 0, position) + 1


def read_document(path: Path, name: str | None = None) -> Document:
    name = name or str(path)
    try:
        with path.open("rb") as file:
            data = file.read(limits.SPEC_BYTES + 1)
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}.") from error
    _check_size(len(data), name)
    text, encoding, guessed = decode(data, name)
    # A spec has no warnings to tell of a guess, and a misread name would match no instrument.
    if guessed and encoding != "cp1252" and not re.sub(r"(?m)(^|\s)#.*|^description:.*", "", text).isascii():
        raise InputError(f"{name} is not in UTF-8 or UTF-16. Save it as one of these.")
    text = unicodedata.normalize("NFC", text)
    # Notepad adds .txt to a name that it does not know.
    suffix = Path(path.name.lower().removesuffix(".txt")).suffix
    return parse_document(re.sub(r"\r\n?", "\n", text).replace("\xa0", " ").rstrip("\x1a"), name, suffix)


def _check_size(size: int, name: str) -> None:
    if size > limits.SPEC_BYTES:
        raise InputError(
            f"{name} is larger than the limit of {limits.SPEC_BYTES // limits.MIB} MiB for a spec."
        )


def _children(item: Any) -> list[Any]:
    if isinstance(item, MappingNode):
        return [each for pair in item.value for each in pair]
    if isinstance(item, SequenceNode):
        return list(item.value)
    return list(item.values()) if isinstance(item, dict) else item if isinstance(item, list) else []


def _within_limits(root: Any) -> Any:
    """Counts as a reader of the data would meet it, each alias at every use, and stops at the limit."""
    waiting, count = [(root, 1)], 1
    while waiting:
        item, depth = waiting.pop()
        if depth > limits.SPEC_DEPTH:
            raise RecursionError
        children = _children(item)
        if (count := count + len(children)) > limits.SPEC_VALUES:
            raise InputError(
                f"it has more than the limit of {limits.SPEC_VALUES:,} values, with aliases expanded."
            )
        waiting += [(child, depth + 1) for child in children]
    return root


def _check_brackets(text: str) -> None:
    """The YAML scanner slows with the square of the depth, so a run of brackets is refused before it starts."""
    if re.search(rf"(?:[\[{{][^\[\]{{}}]*){{{limits.SPEC_DEPTH + 1}}}", text):
        raise RecursionError


def parse_document(text: str, name: str, suffix: str = ".yaml") -> Document:
    _check_size(len(text), name)
    try:
        _check_brackets(text)
        if suffix == ".toml":
            return Document(name, _within_limits(tomllib.loads(text)), text)
        if suffix == ".json":
            data = _within_limits(json.loads(text, object_pairs_hook=_without_repeats))
            return Document(name, data, text, _json_lines(text))
        yaml = YAML(typ="safe", pure=True)
        root = _within_limits(yaml.compose(text))
        if root is None:
            raise InputError("it is empty.")
        _keep_names_as_text(root, set())
        return Document(name, yaml.constructor.construct_document(root), text, root)
    except MarkedYAMLError as error:
        line = f" line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " Indent with spaces, not tabs." * ("'\\t'" in str(error.problem))
        raise InputError(f"{name}{line}: {error.problem}.{hint}") from error
    except RecursionError:
        raise InputError(f"{name} is nested deeper than the limit of {limits.SPEC_DEPTH} levels.") from None
    except (YAMLError, ValueError, TypeError) as error:
        raise InputError(f"{name}: {error}") from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys = [key for key, _ in pairs]
    if len(set(keys)) < len(keys):
        raise InputError(f"the key '{next(key for key in keys if keys.count(key) > 1)}' is given twice.")
    return dict(pairs)


def _json_lines(text: str) -> Node | None:
    try:
        root: Node = YAML(typ="safe", pure=True).compose(text.replace("\t", " "))
    except YAMLError:
        return None
    return root


def _keep_names_as_text(node: Node, seen: set[tuple[int, bool]], as_text: bool = False) -> None:
    """Version 1.10 and ticker 0700 are not the numbers 1.1 and 700."""
    if (id(node), as_text) in seen:
        return
    seen.add((id(node), as_text))
    if isinstance(node, ScalarNode) and as_text and str(node.tag).endswith(("int", "float", "timestamp")):
        node.tag = "tag:yaml.org,2002:str"
    elif isinstance(node, SequenceNode):
        for item in node.value:
            _keep_names_as_text(item, seen, as_text)
    elif isinstance(node, MappingNode):
        for key, value in node.value:
            _keep_names_as_text(key, seen, True)
            _keep_names_as_text(value, seen, as_text or key.value in _TEXT_KEYS)
