"""Reading and writing single rows in the form that XLA compiles best. Indices are never negative."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from orp3d_jax.problem.device import NONE


def get(array: jax.Array, index: ArrayLike) -> jax.Array:
    """`array[index]` for an index of any shape; an index past the end reads the last row."""
    if jnp.ndim(index) == 0:
        return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)
    rank = jnp.ndim(index)
    rows = lax.GatherDimensionNumbers(tuple(range(rank, rank + array.ndim - 1)), (0,), (0,))
    return lax.gather(array, jnp.expand_dims(index, -1), rows, (1, *array.shape[1:]), mode="clip")


def put(array: jax.Array, index: ArrayLike, row: ArrayLike) -> jax.Array:
    """`array` with one row replaced. Unlike `.at[].set`, this is no scatter, so a CPU kernel can hold it."""
    update = lax.convert_element_type(row, array.dtype)
    return lax.dynamic_update_index_in_dim(array, update, index, 0, allow_negative_indices=False)


def indices(size: int) -> jax.Array:
    """[size] int32 0, 1, …"""
    return lax.iota(np.int32, size)


def first_true(mask: jax.Array) -> jax.Array:
    """The first index at which `mask` [K] holds, or NONE. XLA vectorises this, but not `argmax`."""
    return jnp.min(lax.select(mask, indices(len(mask)), lax.full(mask.shape, NONE)))


def count_up_to(
    table: jax.Array, start: jax.Array, count: jax.Array, limit: jax.Array, width: int
) -> jax.Array:
    """How many of the rising `table[start : start + count]` are at most `limit`; `count` ≤ `width`."""

    def refine(round_: jax.Array, found: jax.Array) -> jax.Array:
        probe = found + (np.int32(1 << (width.bit_length() - 1)) >> round_)
        return lax.select((probe <= count) & (get(table, start + probe - 1) <= limit), probe, found)

    return lax.fori_loop(np.int32(0), np.int32(width.bit_length()), refine, jnp.zeros_like(count))
