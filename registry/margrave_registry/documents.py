"""Reads a spec's text, in YAML, TOML or JSON, as plain data that remembers its lines."""

import json
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from margrave_core.errors import InputError
from margrave_registry.validation import Keys, dotted

_TEXT_KEYS = ("match", "name", "version")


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
                headers = list(
                    re.finditer(rf"\[\[(?:[\w.-]+\.)?{re.escape(key)}\]\]", self.text[position or 0 :])
                )
                if isinstance(following, int) and following < len(headers):
                    position = (position or 0) + headers[following].start()
                elif found := re.search(
                    rf"(?<![\w-]){re.escape(key)}[\"']?\s*[=:.\]]", self.text[position or 0 :]
                ):
                    position = (position or 0) + found.start()
        return None if position is None else self.text.count("\n", 0, position) + 1


def read_document(path: Path, name: str | None = None) -> Document:
    name = name or str(path)
    try:
        text = path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"{name} cannot be read: {getattr(error, 'strerror', error)}.") from error
    return parse_document(text, name, path.suffix.lower())


def parse_document(text: str, name: str, suffix: str = ".yaml") -> Document:
    try:
        if suffix == ".toml":
            return Document(name, tomllib.loads(text), text)
        if suffix == ".json":
            return Document(
                name, json.loads(text, object_pairs_hook=_without_repeats), text, _json_lines(text)
            )
        yaml = YAML(typ="safe", pure=True)
        root = yaml.compose(text)
        if root is None:
            raise InputError("it is empty.")
        _keep_names_as_text(root, set())
        return Document(name, yaml.constructor.construct_document(root), text, root)
    except MarkedYAMLError as error:
        line = f" line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{name}{line}: {error.problem}.") from error
    except (YAMLError, ValueError, TypeError, RecursionError) as error:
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
