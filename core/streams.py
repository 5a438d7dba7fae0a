"""Random streams keyed by name, so that no draw depends on what else was drawn."""

import hashlib
import json

import numpy as np

from .arrays import Floats

_DATED_BLOCK = 512


def stream(seed: int, *names: str | int) -> np.random.Generator:
    """The stream that belongs to this seed and these names, on any machine and in any process."""
    digest = hashlib.sha256(json.dumps([seed, *names]).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest, "little"))


def correlated_noise(count: int, correlation: float, rng: np.random.Generator) -> Floats:
    """A stationary AR(1) series of unit variance."""
    return correlated(rng.standard_normal(count), correlation)


def correlated(noise: Floats, correlation: float) -> Floats:
    """The same, made in place from standard normal draws along their first axis."""
    fresh = (1 - correlation**2) ** 0.5
    for at in range(1, len(noise)):
        noise[at] = correlation * noise[at - 1] + fresh * noise[at]
    return noise


def dated_noise(first: int, count: int, correlation: float, seed: int, name: str) -> Floats:
    """The same for so many days or hours, numbered from 1970. Each has its value, whenever the run starts and ends.

    The series starts far enough back to forget its start, at a correlation of up to 0.99.
    """
    blocks = range(first // _DATED_BLOCK - 2, (first + count) // _DATED_BLOCK + 1)
    draws = np.concatenate([stream(seed, name, block).standard_normal(_DATED_BLOCK) for block in blocks])
    return correlated(draws, correlation)[first - blocks.start * _DATED_BLOCK :][:count]
