"""Many fronts as flat arrays, for files. T is the number of points of all of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from orp3d_jax.problem.front import Front

_PADDING = {"relays": 0, "energy": np.inf, "assignments": -1, "proven": False}
FRONT_FIELDS = tuple(_PADDING)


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


def pad_points(name: str, values: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The field `name` of fronts of `size` [S], from joined `values` [T, ...] to [S, P, ...]."""
    padded = np.full((len(size), size.max(), *values.shape[1:]), _PADDING[name], values.dtype)
    padded[np.arange(size.max()) < size[:, None]] = values
    return padded


def pad_fronts(packed: Any, prefix: str = "") -> dict[str, np.ndarray]:
    """Packed fronts as `size` [S] and each field padded to [S, P, ...]."""
    size = packed[prefix + "size"]
    return {"size": size, **{name: pad_points(name, packed[prefix + name], size) for name in FRONT_FIELDS}}
