"""Independent random streams, named by purpose."""

import hashlib

import numpy as np


def stream(seed: int, *purpose: str | int) -> np.random.Generator:
    """The same numbers for the same seed and purpose, in any process, thread or order of work."""
    digest = hashlib.sha256(repr([str(part) for part in purpose]).encode()).digest()
    key = tuple(int(word) for word in np.frombuffer(digest, dtype="<u4"))
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))
