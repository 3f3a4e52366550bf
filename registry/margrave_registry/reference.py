"""The reference pages of the plugins, from their cards, docstrings and parameters."""

import json
import sys
from collections.abc import Iterable, Sequence
from inspect import cleandoc, getdoc
from itertools import groupby
from typing import Any

from margrave_core.cards import Card
from margrave_core.plugin import Plugin, describe
from margrave_registry.registry import Registry


def parameters_of(implementation: type[Plugin]) -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "default": "required"
            if field.is_required()
            else describe(field.get_default(call_default_factory=True)),
            "description": field.description or "",
        }
        for name, field in implementation.model_fields.items()
    ]


def pages(cards: Sequence[Card], registry: Registry) -> dict[str, str]:
    """Markdown by relative path: an index, and a page per plugin with each of its versions."""
    index = [
        "# Plugins\n\nGenerated from the plugins' own cards and code. "
        "To add one, see [Write a plugin](../how-to/write-a-plugin.md)."
    ]
    found = {}
    for kind, of_kind in groupby(cards, lambda card: card.kind):
        rows = []
        for name, versions in groupby(of_kind, lambda card: card.name):
            newest_first = list(versions)[::-1]
            found[f"{kind}/{name}.md"] = "\n".join(_page(card, registry.load(card)) for card in newest_first)
            rows += [(f"[{name}]({kind}/{name}.md)", card.version, card.summary) for card in newest_first]
        index += [f"## {kind}", _table(("Name", "Version", "Summary"), rows)]
    return {"README.md": "\n\n".join(index) + "\n", **found}


def _page(card: Card, implementation: type[Plugin]) -> str:
    products = ", ".join(f"`{name}`" for name in card.products if name[0] not in "*!")
    facts = {"Kind": card.kind, "Source": card.source, "Limits": card.limits, "Products": products}
    method = (sys.modules[implementation.__module__].__doc__, implementation.__doc__)
    parameters = [
        (
            f"`{row['name']}`",
            "required" if row["default"] == "required" else _code(row["default"]),
            row["description"],
        )
        for row in parameters_of(implementation)
    ]
    checks = [
        (_code(each.parameters), _code(each.inputs), _code(each.expected), f"{each.tolerance:g}", each.source)
        for each in card.checks
    ]
    parts = [
        f"# {card.name} {card.version}",
        card.summary,
        "\n".join(f"- **{name}:** {text}" for name, text in facts.items() if text),
        "## Method",
        *(cleandoc(text) for text in method if text),
        "## Parameters",
        _table(("Name", "Default", "Meaning"), parameters) if parameters else "None.",
        "## Check values",
        getdoc(implementation.check) or "",
        _table(("Parameters", "Inputs", "Expected", "Tolerance", "Source"), checks),
    ]
    return "\n\n".join(parts) + "\n"


def _code(value: Any) -> str:
    return f"`{json.dumps(value, ensure_ascii=False, default=str)}`"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    cells = ([" ".join(cell.split()).replace("|", "\\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)
