"""Many fronts as flat arrays, for files. T is the number of points of all of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from orp3d_jax.problem.front import Front

FRONT_FIELDS = ("relays", "energy", "assignments", "proven")


def pack_fronts(fronts: Sequence[Front], prefix: str = "") -> dict[str, np.ndarray]:
    """`size` [S], and each field of the fronts joined to [T, ...]."""
    joined = {
        prefix + name: np.concatenate([getattr(front, name) for front in fronts]) for name in FRONT_FIELDS
    }
    return {prefix + "size": np.array([len(front) for front in fronts], np.int32), **joined}


def unpack_fronts(arrays: Any, prefix: str = "") -> list[Front]:
    ends = np.cumsum(arrays[prefix + "size"])[:-1]
    return [
        Front(*parts)
        for parts in zip(*(np.split(arrays[prefix + name], ends) for name in FRONT_FIELDS), strict=True)
    ]
