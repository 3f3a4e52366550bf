"""Why a plugin's module would fail to import, as far as its source shows without running any of it."""

import ast
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, resolve_name
from pathlib import Path


def import_fault(target: str) -> str | None:
    """For `module:Class`: a missing module, dependency or class, a syntax error, or an outright `raise`."""
    module, _, name = target.partition(":")
    try:
        if fault := _fault(module, module.partition(".")[0], set()):
            return fault
        tree = _parsed(_locate(module))
    except (SyntaxError, ImportError, OSError, ValueError) as error:
        return f"{type(error).__name__}: {error}"
    if tree and not any(f"'{each}'" in ast.dump(tree) for each in (name, "*", "__getattr__")):
        return f"AttributeError: module '{module}' has no attribute '{name}'"
    return None


def _fault(module: str, package: str, seen: set[str]) -> str | None:
    """Follows imports inside the plugin's `package`. Other packages need only be there."""
    top = module.partition(".")[0]
    wanted = module if top in (package, "margrave_core") else top
    if wanted in seen or wanted in sys.modules:
        return None
    seen.add(wanted)
    if (spec := _locate(wanted)) is None:
        return f"ModuleNotFoundError: No module named '{wanted}'"
    if top != package:
        return None
    if spec.parent and (fault := _fault(wanted.rpartition(".")[0] or top, package, seen)):
        return fault
    tree = _parsed(spec)
    # Only what runs whatever happens: a statement under `if` or `try` may never fail.
    for statement in tree.body if tree else ():
        if isinstance(statement, ast.Raise):
            return f"{wanted} line {statement.lineno}: {ast.unparse(statement)}"
        for imported in _imported(statement, spec.parent):
            if fault := _fault(imported, package, seen):
                return fault
    return None


def _imported(statement: ast.stmt, parent: str | None) -> Iterator[str]:
    if isinstance(statement, ast.Import):
        yield from (alias.name for alias in statement.names)
    elif isinstance(statement, ast.ImportFrom):
        yield resolve_name("." * statement.level + (statement.module or ""), parent)


def _locate(module: str) -> ModuleSpec | None:
    """`find_spec` of a dotted name would import its parents."""
    parent = module.rpartition(".")[0]
    if not parent or parent in sys.modules:
        return find_spec(module)
    above = _locate(parent)
    folders = above and above.submodule_search_locations
    # By its last name alone, or a folder without `__init__.py` would look for its parent among the imported.
    found = PathFinder.find_spec(module.rpartition(".")[2], list(folders)) if folders else None
    if found:
        found.name = module
    return found


def _parsed(spec: ModuleSpec | None) -> ast.Module | None:
    if spec is None or not spec.origin or not spec.origin.endswith(".py"):
        return None
    return ast.parse(Path(spec.origin).read_bytes(), spec.origin)
