"""The two halves of a swap: which site to open and which relay to close. Scores count eighths of a weight."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from orp3d_jax.algorithms.swap.lane import NOWHERE, Lane
from orp3d_jax.algorithms.swap.machine import Int, int32, pick
from orp3d_jax.algorithms.swap.seating import Seating
from orp3d_jax.operators.indexing import get
from orp3d_jax.problem.device import NONE

_WHOLE = 8
_HEAVIEST = 1000  # keeps scores within int32
_TABU = 2**30
_OPEN_TABU, _CLOSE_TABU = (4, 6), (2, 4)  # moves for which a site stays as it is: the least, and a random span
_MOST_BLOCKED = 30  # sensors whose sites are candidates
_RANDOM_OPENINGS = 10  # one in so many
# What a site's seat is worth, in eighths of the stuck sensor's weight:
_SEAT_IF_CROWDED, _SEAT_IF_UNCOVERED, _SEAT_FOR_BLOCKED = 16, 2, 4
# A site's tally packs three sums over the sensors in its range, so that one addition updates them all.
_FIELD_BITS = 6
_BLOCKED, _STUCK, _STUCK_WEIGHT = (1 << (_FIELD_BITS * field) for field in range(3))


class _Choice(NamedTuple):
    """The cheapest candidate so far; of equals, the one left alone for longest."""

    cost: jax.Array
    toggled: jax.Array
    item: jax.Array

    def or_better(self, other: "_Choice") -> "_Choice":
        better = (other.cost < self.cost) | ((other.cost == self.cost) & (other.toggled < self.toggled))
        return _Choice(*(pick(better, new, old) for new, old in zip(other, self, strict=True)))


def _no_choice() -> _Choice:
    return _Choice(int32(NONE), int32(0), int32(NOWHERE))


def _tabu_since(lane: Lane, tenure: tuple[int, int]) -> jax.Array:
    return lane.moves.value - tenure[0] - lane.draw(1, tenure[1])


class Opener:
    """Opens the site that best relieves a stuck sensor: by seating it, or one that stands in its way."""

    def __init__(self, lane: Lane, seating: Seating) -> None:
        m = lane.tables.sizes[1]
        self._lane, self._seating = lane, seating
        self._tally = lane.array(m)  # zero but for the candidates
        self._candidates, self._n_candidates = lane.array(m + 1), lane.cell(0)

    def open_best(self) -> None:
        lane = self._lane
        self._clear_tallies()
        self._tally_stuck()
        self._tally_blocked()
        site = self._best_candidate()
        lane.when(site != NOWHERE)(lambda: lane.open(site))

    def _clear_tallies(self) -> None:
        @self._lane.each(0, self._n_candidates.value)
        def _(place: jax.Array) -> None:
            self._tally[self._candidates[place]] = 0

        self._n_candidates.set(0)

    def _tally_stuck(self) -> None:
        """Each stuck sensor also gains weight, which steers later moves towards it."""
        lane, seating = self._lane, self._seating

        @lane.each(lane.n_waiting.value - seating.n_stuck.value, lane.n_waiting.value)
        def _(place: jax.Array) -> None:
            sensor = lane.waiting[place]
            lane.weight[sensor] = jnp.minimum(lane.weight[sensor] + 1, _HEAVIEST)
            blocked = pick(sensor == seating.stuck.value, _BLOCKED, 0)
            self._add_to_sites(sensor, blocked + _STUCK + _STUCK_WEIGHT * lane.weight[sensor])

    def _tally_blocked(self) -> None:
        lane, seating = self._lane, self._seating

        def add_relay(place: jax.Array, left: jax.Array) -> jax.Array:
            begin, end = lane.seats_taken(seating.full[place])
            lane.each(begin, jnp.minimum(end, begin + left))(
                lambda seat: self._add_to_sites(lane.seats[seat], _BLOCKED)
            )
            return left - (end - begin)

        lane.fold(0, seating.n_blocking.value, add_relay, int32(_MOST_BLOCKED), lambda left: left > 0)

    def _add_to_sites(self, sensor: jax.Array, amount: Int) -> None:
        lane = self._lane

        @lane.each(*lane.links_of_sensor(sensor))
        def _(link: jax.Array) -> None:
            site = get(lane.tables.link_site, link)
            self._tally[site] += amount
            self._candidates[self._n_candidates.value] = site
            self._n_candidates.value += int32(self._tally[site] == amount)

    def _best_candidate(self) -> jax.Array:
        lane, seating = self._lane, self._seating
        weight, tabu_since = lane.weight[seating.stuck.value], _tabu_since(lane, _OPEN_TABU)
        seat_worth = pick(seating.n_blocking.value > 0, _SEAT_IF_CROWDED, _SEAT_IF_UNCOVERED)
        at_random, lottery = lane.draw(2, _RANDOM_OPENINGS) == 0, lane.draw(3, 2**24) * 2 + 1

        def consider(place: jax.Array, best: _Choice) -> _Choice:
            site = self._candidates[place]
            tally, room = self._tally[site], jnp.minimum(get(lane.room, site), 2**14)
            blocked, stuck = (tally >> shift & (_STUCK - 1) for shift in (0, _FIELD_BITS))
            seated = lax.div(_WHOLE * (tally >> 2 * _FIELD_BITS) * jnp.minimum(room, stuck), jnp.maximum(stuck, 1))
            gain = seated + weight * (seat_worth * room + _SEAT_FOR_BLOCKED * jnp.minimum(room, blocked))
            cost = pick(lane.toggled[site] >= tabu_since, _TABU, 0) - gain
            cost = pick(at_random, (site + 1) * lottery * np.int32(0x2545F491) >> 8, cost)
            helps = (blocked > 0) & (lane.is_open[site] == 0)
            return best.or_better(_Choice(pick(helps, cost, NONE), lane.toggled[site], site))

        return lane.fold(0, self._n_candidates.value, consider, _no_choice(), lambda _: True).item


def close_cheapest(lane: Lane) -> None:
    """Close the relay of the window whose loss strands the least weight."""
    size, tabu_since = lane.window.size.value, _tabu_since(lane, _CLOSE_TABU)
    spare = lane.fold(0, size, lambda at, total: total + lane.spare[lane.window[at]], int32(0), lambda _: True)

    def consider(place: jax.Array, best: _Choice) -> _Choice:
        relay = lane.window[place]
        toggled = lane.toggled[relay]
        tabu = pick(toggled >= tabu_since, _TABU + pick(toggled == lane.moves.value - 1, _TABU // 2, 0), 0)
        return best.or_better(_Choice(_loss(lane, relay, spare, tabu, best.cost), toggled, place))

    place = lane.fold(0, size, consider, _no_choice(), lambda _: True).item
    relay = lane.window[place]

    @lane.when(place != NOWHERE)
    def _() -> None:
        lane.evict(relay)
        lane.close(place, relay)


def _loss(lane: Lane, relay: jax.Array, spare: jax.Array, penalty: jax.Array, enough: jax.Array) -> jax.Array:
    """`penalty` plus the weight likely to wait without `relay`, given the window's `spare` seats.

    The count stops once it is above `enough`.
    """

    def add_sensor(seat: jax.Array, sums: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        loss, movable, movable_weight = sums
        sensor = lane.seats[seat]
        weight, (begin, end) = lane.weight[sensor], lane.relays_near(sensor)
        free = lane.find(begin, end, lambda at: (lane.nearby[at] != relay) & (lane.spare[lane.nearby[at]] > 0))
        can_move = end - begin > 1
        share = pick(can_move, pick(free < end, 0, 1), _WHOLE)
        return loss + share * weight, movable + int32(can_move), movable_weight + pick(can_move, weight, 0)

    start: tuple[jax.Array, ...] = (penalty, int32(0), int32(0))
    loss, movable, movable_weight = lane.fold(*lane.seats_taken(relay), add_sensor, start, lambda s: s[0] <= enough)
    unseated = jnp.maximum(movable - (spare - lane.spare[relay]), 0)
    return loss + unseated * lax.div(_WHOLE * movable_weight, jnp.maximum(movable, 1))
