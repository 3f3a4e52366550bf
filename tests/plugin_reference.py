"""Writes docs/plugins from the built-in plugins: `python -m tests.plugin_reference`."""

from pathlib import Path

from margrave_registry.reference import pages
from margrave_registry.registry import Registry
from tests.plugin_lock import built_in_cards

FOLDER = Path(__file__).parents[1] / "docs" / "plugins"


def current_pages():
    return {FOLDER / path: text for path, text in pages(built_in_cards(), Registry()).items()}


if __name__ == "__main__":
    wanted = current_pages()
    for path in set(FOLDER.rglob("*.md")) - set(wanted):
        path.unlink()
    for path, text in wanted.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
