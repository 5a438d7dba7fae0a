"""Random streams keyed by name, so that no draw depends on what else was drawn."""

import hashlib
import json

import numpy as np


def stream(seed: int, *names: str | int) -> np.random.Generator:
    """The stream that belongs to this seed and these names, on any machine and in any process."""
    digest = hashlib.sha256(json.dumps([seed, *names]).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest, "little"))
