"""Seating the waiting sensors along augmenting paths, searched for in their neighbourhood."""

import jax
import jax.numpy as jnp

from orp3d_jax.algorithms.swap.lane import NOWHERE, Lane
from orp3d_jax.algorithms.swap.machine import IndexSet, Int, pick

MOST_STUCK = 32  # a round ends once this many sensors have found no seat


class Seating:
    """After `seat_waiting`, the top `n_stuck` sensors of the lane's stack have found no seat.

    The first of them, `stuck`, could sit if any sensor of the first `n_blocking` relays of `full` left.
    """

    def __init__(self, lane: Lane) -> None:
        m = lane.tables.sizes[1]
        self._lane = lane
        self.full = IndexSet(lane, m)  # the search's queue; a failed search leaves its relays barred
        self.n_stuck, self.stuck, self.n_blocking = lane.cell(0), lane.cell(NOWHERE), lane.cell(0)
        # For each relay that the search has reached: who would move in, and from which relay and seat.
        self._mover, self._from_relay, self._from_seat = lane.array(m), lane.array(m), lane.array(m)
        self._free = lane.cell(NOWHERE)  # a relay with a free seat, once the search has found one

    def seat_waiting(self, reach: jax.Array) -> None:
        """Seat whoever can be seated by a search through about `reach` other sensors."""
        lane = self._lane
        self.n_stuck.set(0)
        self.full.size.set(0)
        self._shuffle_top()

        @lane.repeat(lambda: self.n_stuck.value < jnp.minimum(lane.n_waiting.value, MOST_STUCK))
        def _() -> None:
            place = lane.n_waiting.value - 1 - self.n_stuck.value
            barred = self.full.size.value
            lane.after(place)(lambda: self._search(lane.waiting[place], reach))
            failed = self._free.value == NOWHERE
            self.n_blocking.set(pick(self.n_stuck.value == 0, self.full.size.value, self.n_blocking.value))
            self.full.size.set(pick(failed, self.full.size.value, barred))
            self.n_stuck.value += pick(failed, 1, 0)

            @lane.when(~failed)
            def _() -> None:
                self._shift_along_path()
                lane.n_waiting.value -= 1
                lane.waiting[place] = lane.waiting[lane.n_waiting.value]

    def _shuffle_top(self) -> None:
        """Put a random sensor on top of the stack, so that each gets its turn as `stuck`."""
        lane = self._lane
        top = lane.n_waiting.value - 1
        other = top - lane.draw(0, jnp.minimum(lane.n_waiting.value, MOST_STUCK))
        first, second = lane.waiting[top], lane.waiting[other]

        @lane.when(other < top)
        def _() -> None:
            lane.waiting[top], lane.waiting[other] = second, first

    def _search(self, sensor: jax.Array, reach: jax.Array) -> None:
        """Breadth first from `sensor`, through full relays, to one with a free seat."""
        lane, head = self._lane, self.full.size.value
        self.stuck.set(pick(self.n_stuck.value == 0, sensor, self.stuck.value))
        self._free.set(NOWHERE)
        self._look_around(sensor, NOWHERE, 0)

        def expand(search: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            head, left = search
            relay = self.full[head]
            lane.each(*lane.seats_taken(relay), self._searching)(
                lambda seat: self._look_around(lane.seats[seat], relay, seat)
            )
            return head + 1, left - lane.load(self.full[head])  # read again: the queue has been written

        lane.iterate(
            lambda search: self._searching() & (search[0] < self.full.size.value) & (search[1] > 0),
            expand,
            (head, reach),
        )

    def _searching(self) -> jax.Array:
        return self._free.value == NOWHERE

    def _look_around(self, sensor: jax.Array, relay: Int, seat: Int) -> None:
        lane = self._lane

        @lane.each(*lane.relays_near(sensor), self._searching)
        def _(at: jax.Array) -> None:
            other = lane.nearby[at]

            @lane.when(self.full.lacks(other))
            def _() -> None:
                self.full.append(other)
                self._mover[other], self._from_relay[other], self._from_seat[other] = sensor, relay, seat
                self._free.set(pick(lane.spare[other] > 0, other, NOWHERE))

    def _shift_along_path(self) -> None:
        """The last sensor of the path takes the free seat, and each earlier one the seat that was left."""
        lane = self._lane

        def shift(vacancy: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            relay, seat = vacancy
            lane.sit(self._mover[relay], relay, seat)
            lane.note_move(self._mover[relay])
            return self._from_relay[relay], self._from_seat[relay]

        free = self._free.value
        lane.iterate(lambda vacancy: vacancy[0] != NOWHERE, shift, (free, lane.take_seat(free)))
