"""Scalar loops over arrays that change in place, written as statements and traced to `lax.while_loop`.

A `Machine` carries its cells through every loop, and counts loop trips as `work`. The count measures
effort the same way on every computer, and it chains the loops, so that XLA knows their order.

XLA copies a whole array if it cannot prove that every read of it comes before the next write. So within
one loop body, either use a value only to write its own array, or read after the write, or make the write
in a nested `when` or `after` that is the value's last user. A test looks for such copies.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from orp3d_jax.operators.indexing import get, put

T = TypeVar("T")
Int = jax.Array | np.int32 | int  # an int32 scalar


def int32(value: ArrayLike) -> jax.Array:
    return lax.convert_element_type(value, np.int32)


def pick(condition: ArrayLike, chosen: Int, otherwise: Int) -> jax.Array:
    return lax.select(condition, int32(chosen), int32(otherwise))


def read(array: jax.Array, index: Int) -> jax.Array:
    """`array[index]`. XLA clamps every index, and an unsigned one needs only half of that."""
    return get(array, lax.convert_element_type(index, np.uint32))


class Cell:
    """An int32 scalar or vector that can be assigned to: `cell.value = x`, `cell[i] += 1`."""

    def __init__(self, value: ArrayLike) -> None:
        self.value = int32(value)

    def __getitem__(self, index: Int) -> jax.Array:
        return read(self.value, index)

    def __setitem__(self, index: Int, item: Int) -> None:
        self.value = put(self.value, lax.convert_element_type(index, np.uint32), item)

    def set(self, value: Int) -> None:
        self.value = int32(value)


class Machine:
    """Control flow for code that assigns to cells. Make every cell before the first loop."""

    def __init__(self) -> None:
        self._cells: list[Cell] = []
        self.work = self.cell(0)

    def cell(self, value: ArrayLike) -> Cell:
        self._cells.append(Cell(value))
        return self._cells[-1]

    def array(self, size: int, fill: int = 0) -> Cell:
        return self.cell(jnp.full(size, fill, np.int32))

    def iterate(self, going: Callable[[T], Any], body: Callable[[T], T], start: T) -> T:
        """`start` after `body` has been applied to it for as long as `going` holds."""

        def test(carried: tuple[list[jax.Array], T]) -> jax.Array:
            self._load(carried[0])
            return going(carried[1])

        def trip(carried: tuple[list[jax.Array], T]) -> tuple[list[jax.Array], T]:
            self._load(carried[0])
            self.work.value += 1
            result = body(carried[1])
            return self._values(), result

        values, result = lax.while_loop(test, trip, (self._values(), start))
        self._load(values)
        return result

    def fold(
        self,
        begin: Int,
        end: Int,
        body: Callable[[jax.Array, T], T],
        start: T,
        going: Callable[[T], Any] = lambda _: True,
    ) -> T:
        """`body(index, result)` from `begin` up to `end`, while `going(result)`."""
        return self.iterate(
            lambda loop: (loop[0] < end) & going(loop[1]),
            lambda loop: (loop[0] + 1, body(*loop)),
            (int32(begin), start),
        )[1]

    def find(self, begin: Int, end: Int, test: Callable[[jax.Array], jax.Array]) -> jax.Array:
        """The first index from `begin` that passes `test`; `end` if none before it does."""
        return self.iterate(lambda at: (at < end) & ~test(at), lambda at: at + 1, int32(begin))

    def each(
        self, begin: Int, end: Int, going: Callable[[], Any] = lambda: True
    ) -> Callable[[Callable[[jax.Array], None]], None]:
        """A decorator that runs its function for each index from `begin` up to `end`, while `going()`."""
        return lambda body: self.fold(begin, end, lambda at, _: body(at), None, lambda _: going())

    def repeat(self, going: Callable[[], Any]) -> Callable[[Callable[[], None]], None]:
        """A decorator that runs its function while `going()`."""
        return lambda body: self.iterate(lambda _: going(), lambda _: body(), None)

    def when(self, condition: jax.Array) -> Callable[[Callable[[], None]], None]:
        """A decorator that runs its function if `condition`: as a loop, since branches invite copies."""

        def run(body: Callable[[], None]) -> None:
            def once(_: jax.Array) -> jax.Array:
                body()
                return jnp.asarray(False)

            self.iterate(lambda due: due, once, condition)

        return run

    def after(self, value: jax.Array) -> Callable[[Callable[[], None]], None]:
        """A decorator that always runs its function, but keeps XLA from mixing it with what made `value`."""
        return self.when(value != np.iinfo(np.int32).min)

    def _values(self) -> list[jax.Array]:
        return [cell.value for cell in self._cells]

    def _load(self, values: list[jax.Array]) -> None:
        for cell, value in zip(self._cells, values, strict=True):
            cell.value = value


class IndexSet:
    """Numbers below `limit` in the order of their arrival. Setting `size` drops the later ones."""

    def __init__(self, machine: Machine, limit: int, *, first: Int = 0) -> None:
        """It starts with the `first` numbers from 0."""
        self._items = machine.cell(jnp.arange(limit, dtype=np.int32))
        self._place = machine.cell(jnp.arange(limit, dtype=np.int32))
        self.size = machine.cell(first)

    def __getitem__(self, place: Int) -> jax.Array:
        return self._items[place]

    def lacks(self, item: jax.Array) -> jax.Array:
        place = self._place[item]
        return (place >= self.size.value) | (self._items[place] != item)

    def append(self, item: jax.Array) -> None:
        """Add an item that the set lacks."""
        self._items[self.size.value] = item
        self._place[item] = self.size.value
        self.size.value += 1

    def remove_at(self, place: jax.Array) -> None:
        """Remove the item at `place`; the last one takes its place."""
        self.size.value -= 1
        self._items[place] = self._items[self.size.value]
        self._place[self._items[place]] = place
