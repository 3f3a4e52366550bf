"""What must be the same for two processes to give the same numbers."""

import hashlib
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path

import margrave_core
from margrave import __version__
from margrave_registry.pins import pin
from margrave_registry.registry import Registry

_LIBRARIES = ("numba", "numpy", "pandas", "scipy")


@cache
def engine() -> dict[str, str]:
    """The core's own source counts too, as a checkout changes without a new version."""
    digest, root = hashlib.sha256(), Path(margrave_core.__file__).parent
    for path in sorted(root.rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return {
        "margrave": f"{__version__} (source {digest.hexdigest()[:16]})",
        "Python": "{}.{}".format(*sys.version_info),
        **{name: version(name) for name in _LIBRARIES},
    }


@cache
def engine_and_processor() -> str:
    """Kernels round differently in the last bit on processors with other instructions."""
    from llvmlite.binding import get_host_cpu_name

    return f"{engine()} {get_host_cpu_name()}"


def installation() -> dict[str, str]:
    """The engine and every installed plugin, with their versions."""
    plugins: dict[str, list[str]] = {}
    for card in Registry().cards():
        source = str(pin(card)["source_hash"])[:16]
        plugins.setdefault(f"{card.kind} {card.name}", []).append(f"{card.version} (source {source})")
    return engine() | {name: " and ".join(versions) for name, versions in plugins.items()}


def differences(ours: dict[str, str], theirs: dict[str, str]) -> list[str]:
    return [
        f"{name} is {theirs.get(name, 'not installed')} there but {ours.get(name, 'not installed')} here"
        for name in sorted({*ours, *theirs})
        if ours.get(name) != theirs.get(name)
    ]
