"""The two ways to run the same per-plan code, and the only place where they differ.

- "map", for CPUs: one plan after another, in scalar loops that stop early, compiled as one kernel.
- "vmap", for accelerators: all plans in lockstep, with each pass over sensors as one array operation.

Both give the same bits.
"""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap, sequential_vmap
from jax.experimental.xla_metadata import set_xla_metadata

from orp3d_jax.errors import unknown_name
from orp3d_jax.operators.indexing import first_true, get, indices, put
from orp3d_jax.problem.device import NONE

T = TypeVar("T")
_ZERO = np.int32(0)
_in_kernel = ContextVar("in_kernel", default=False)


class Sequential:
    """The CPU schedule. Its methods document what both schedules do."""

    def kernel(self, function: Callable[..., T], *arguments: Any) -> T:
        """`function(*arguments)`, which must hold no sort and no scatter, as one piece of machine code.

        XLA's CPU runtime otherwise pays for each operation of a loop. The attribute that asks for this
        is undocumented and changes no result. A `vmap` around it becomes a loop, as it would make scatters.
        """
        if _in_kernel.get():
            return function(*arguments)

        def using_all(*arguments: Any) -> tuple[T, Any]:
            # JAX 0.10 aborts on a kernel with an unused argument, so each is also handed back.
            return function(*arguments), lax.optimization_barrier(arguments)

        def whole(*arguments: Any) -> T:
            outputs = jax.jit(using_all)(*arguments)[0]
            return set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")

        token = _in_kernel.set(True)
        try:
            return sequential_vmap(whole)(*arguments)
        finally:
            _in_kernel.reset(token)

    def map(self, function: Callable[..., T], *rows: Any) -> T:
        """`function` of each row of `rows`, stacked."""
        return lax.map(lambda row: function(*row), rows)

    def repeat(self, active: Callable[[T], jax.Array], step: Callable[[T], T], state: T) -> T:
        """`step` while `active`. Lockstep also steps idle plans, so a step must leave those unchanged."""
        return lax.while_loop(active, step, state)

    def when(self, needed: jax.Array, compute: Callable[[], T], otherwise: T) -> T:
        """`compute()` where `needed`, else `otherwise`: a way to skip work."""
        return lax.cond(needed, compute, lambda: otherwise)

    def each(self, mask: jax.Array, visit: Callable[[jax.Array, jax.Array, T], T], state: T) -> T:
        """`visit(index, real, state)` where `mask` [K] holds, in order. Unless `real`, it changes nothing."""

        def note(index: jax.Array, found: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            listed, count = found
            return put(listed, count, index), count + get(mask, index).astype(np.int32)

        # Listing them first, without a branch, costs less than a mispredicted test of each.
        listed, count = lax.fori_loop(_ZERO, np.int32(len(mask)), note, (indices(len(mask)), _ZERO))
        return lax.fori_loop(_ZERO, count, lambda at, state: visit(get(listed, at), np.True_, state), state)

    def screen(self, mask: jax.Array, worth_a_visit: Callable[[jax.Array], jax.Array]) -> jax.Array:
        """`mask` [K] for `each`, perhaps without some indices that fail the test: it saves loop trips."""
        return mask

    def first(
        self, start: jax.Array, count: jax.Array, width: int, test: Callable[..., jax.Array]
    ) -> jax.Array:
        """The first of `count` ≤ `width` indices from `start` that passes `test`, or NONE."""
        end = start + count
        found = lax.while_loop(lambda at: (at < end) & ~test(at), lambda at: at + 1, start)
        return lax.select(found < end, found, NONE)

    def least(
        self,
        start: jax.Array,
        count: jax.Array,
        width: int,
        offer: Callable[..., tuple[jax.Array, jax.Array]],
    ) -> tuple[jax.Array, jax.Array]:
        """The least pair (cost, item) that `offer` makes for `count` ≤ `width` indices from `start`."""

        def keep_lesser(at: jax.Array, best: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            cost, item = offer(at)
            lesser = (cost < best[0]) | ((cost == best[0]) & (item < best[1]))
            return lax.select(lesser, cost, best[0]), lax.select(lesser, item, best[1])

        return lax.fori_loop(start, start + count, keep_lesser, (NONE, NONE))

    def tally(self, size: int, slots: jax.Array, amounts: jax.Array, count: jax.Array) -> jax.Array:
        """[size] sums of the first `count` of `amounts` [K], each added to its slot in `slots` [K]."""

        def add(at: jax.Array, sums: jax.Array) -> jax.Array:
            slot = get(slots, at)
            return put(sums, slot, get(sums, slot) + get(amounts, at))

        return lax.fori_loop(_ZERO, count, add, jnp.zeros(size, amounts.dtype))

    def assign(
        self, array: jax.Array, count: jax.Array, width: int, write: Callable[..., tuple[jax.Array, ...]]
    ) -> jax.Array:
        """`array` [K] after the writes (slot, value, wanted) = `write(i)` for i < `count` ≤ `width`."""

        def store(at: jax.Array, array: jax.Array) -> jax.Array:
            slot, value, wanted = write(at)
            return put(array, slot, lax.select(wanted, value, get(array, slot)))

        return lax.fori_loop(_ZERO, count, store, array)


class Lockstep(Sequential):
    """The accelerator schedule."""

    def kernel(self, function: Callable[..., T], *arguments: Any) -> T:
        return function(*arguments)

    def map(self, function: Callable[..., T], *rows: Any) -> T:
        return jax.vmap(function)(*rows)

    def repeat(self, active: Callable[[T], jax.Array], step: Callable[[T], T], state: T) -> T:
        # With one condition for the whole batch, vmap adds no masked copy of the state to each trip.
        return lax.while_loop(lambda state: _any_in_batch(active(state)), step, state)

    def when(self, needed: jax.Array, compute: Callable[[], T], otherwise: T) -> T:
        return jax.tree.map(lambda done, skipped: jnp.where(needed, done, skipped), compute(), otherwise)

    def each(self, mask: jax.Array, visit: Callable[[jax.Array, jax.Array, T], T], state: T) -> T:
        def visit_next(walk: tuple[jax.Array, T]) -> tuple[jax.Array, T]:
            at, state = walk
            state = visit(jnp.minimum(at, len(mask) - 1), at != NONE, state)
            return first_true(mask & (indices(len(mask)) > at)), state

        return self.repeat(lambda walk: walk[0] != NONE, visit_next, (first_true(mask), state))[1]

    def screen(self, mask: jax.Array, worth_a_visit: Callable[[jax.Array], jax.Array]) -> jax.Array:
        return mask & jax.vmap(worth_a_visit)(indices(len(mask)))

    def first(
        self, start: jax.Array, count: jax.Array, width: int, test: Callable[..., jax.Array]
    ) -> jax.Array:
        window = start + indices(width)
        return jnp.min(jnp.where((indices(width) < count) & jax.vmap(test)(window), window, NONE))

    def least(
        self,
        start: jax.Array,
        count: jax.Array,
        width: int,
        offer: Callable[..., tuple[jax.Array, jax.Array]],
    ) -> tuple[jax.Array, jax.Array]:
        inside = indices(width) < count
        cost, item = jax.vmap(offer)(start + indices(width))
        lowest = jnp.min(jnp.where(inside, cost, NONE))
        return lowest, jnp.min(jnp.where(inside & (cost == lowest), item, NONE))

    def tally(self, size: int, slots: jax.Array, amounts: jax.Array, count: jax.Array) -> jax.Array:
        counted = jnp.where(indices(len(slots)) < count, amounts, 0)
        return jnp.zeros(size, amounts.dtype).at[slots].add(counted, mode="promise_in_bounds")

    def assign(
        self, array: jax.Array, count: jax.Array, width: int, write: Callable[..., tuple[jax.Array, ...]]
    ) -> jax.Array:
        slots, values, wanted = jax.vmap(write)(indices(width))
        return array.at[jnp.where(wanted & (indices(width) < count), slots, len(array))].set(
            values, mode="drop"
        )


@custom_vmap
def _any_in_batch(flag: jax.Array) -> jax.Array:
    """Whether `flag` holds for any plan, through every enclosing `vmap`."""
    return flag


@_any_in_batch.def_vmap
def _any_in_batch_rule(size: int, batched: Any, flags: jax.Array) -> tuple[jax.Array, bool]:
    return _any_in_batch(jnp.any(flags)), False


SCHEDULES = {"map": Sequential(), "vmap": Lockstep()}


def choose_schedule(name: str | None) -> str:
    """`name`, checked; without one, the schedule that suits the default device."""
    if name is None:
        return "map" if default_devices()[0].platform == "cpu" else "vmap"
    if not isinstance(name, str) or name not in SCHEDULES:
        raise unknown_name("schedule", name, SCHEDULES)
    return name


def default_devices() -> list[jax.Device]:
    """The device of an enclosing `jax.default_device`, or else all the local ones."""
    chosen = jax.config.values["jax_default_device"]
    return [chosen] if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)
