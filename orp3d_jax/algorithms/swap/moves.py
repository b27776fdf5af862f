"""The two halves of a swap: which site to open and which relay to close. Scores count eighths of a weight."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from orp3d_jax.algorithms.swap.lane import NOWHERE, Lane
from orp3d_jax.algorithms.swap.machine import int32, pick, read
from orp3d_jax.algorithms.swap.seating import Seating
from orp3d_jax.problem.device import NONE

_WHOLE, _IF_OTHERS_FULL = 8, 2  # what a sensor counts if it has no other relay, or only full ones
_HEAVIEST, _ROOMIEST = 1000, 2**14  # keep scores within int32
_TABU = 2**30
# Moves for which a site stays as it is: the least, and the span of a random addition.
_OPEN_TABU, _CLOSE_TABU = (2, 4), (1, 4)
_BLOCKERS_SAMPLED = 5  # their sites are candidates, beside those of the stuck sensor
_RANDOM_OPENINGS = 10  # one in so many
_SEAT_IF_CROWDED, _SEAT_IF_UNCOVERED = 16, 2  # a seat's worth, in eighths of the stuck sensor's weight
_COUNT_BITS = 6  # a site's tally holds the weight of the stuck sensors in range, above their number
_SAMPLE_DRAWS = 8
_SCRAMBLE = np.int32(0x2545F491)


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
        self._lane, self._seating = lane, seating
        self._tally = lane.array(lane.tables.sizes[1])  # zero between moves

    def open_best(self) -> None:
        lane, seating = self._lane, self._seating

        def weigh(sensor: jax.Array) -> None:
            lane.weight[sensor] = jnp.minimum(lane.weight[sensor] + 1, _HEAVIEST)  # steers later moves to it
            amount = (lane.weight[sensor] << _COUNT_BITS) + 1
            self._update_sites(sensor, lambda tally: tally + amount)

        self._each_stuck(weigh)
        samples = pick(seating.n_blocking.value > 0, _BLOCKERS_SAMPLED, 0)
        site = lane.fold(0, 1 + samples, self._consider_sites_of_sample, _no_choice()).item

        @lane.after(site)
        def _() -> None:
            self._each_stuck(lambda sensor: self._update_sites(sensor, jnp.zeros_like))

        lane.when(site != NOWHERE)(lambda: lane.open(site))

    def _each_stuck(self, visit: Callable[[jax.Array], None]) -> None:
        lane, top = self._lane, self._lane.n_waiting.value
        lane.each(top - self._seating.n_stuck.value, top)(lambda place: visit(lane.waiting[place]))

    def _update_sites(self, sensor: jax.Array, update: Callable[[jax.Array], jax.Array]) -> None:
        @self._lane.each(*self._lane.links_of_sensor(sensor))
        def _(link: jax.Array) -> None:
            site = read(self._lane.tables.link_site, link)
            self._tally[site] = update(self._tally[site])

    def _sample(self, number: jax.Array) -> jax.Array:
        """The stuck sensor for 0; else a random one of those whose seat would let it sit."""
        lane, seating = self._lane, self._seating
        relay = seating.full[lane.draw(_SAMPLE_DRAWS + 2 * number, seating.n_blocking.value)]
        seat = lane.seats_taken(relay)[0] + lane.draw(_SAMPLE_DRAWS + 2 * number + 1, lane.load(relay))
        return pick(number == 0, seating.stuck.value, lane.seats[seat])

    def _consider_sites_of_sample(self, number: jax.Array, best: _Choice) -> _Choice:
        lane, seating = self._lane, self._seating
        crowded, tabu_since = seating.n_blocking.value > 0, _tabu_since(lane, _OPEN_TABU)
        seat_worth = lane.weight[seating.stuck.value] * pick(crowded, _SEAT_IF_CROWDED, _SEAT_IF_UNCOVERED)
        lottery = pick(lane.draw(2, _RANDOM_OPENINGS) == 0, (lane.draw(3, 2**24) * 2 + 1) * _SCRAMBLE, 0)

        def consider(link: jax.Array, best: _Choice) -> _Choice:
            site = read(lane.tables.link_site, link)
            room, toggled = jnp.minimum(read(lane.room, site), _ROOMIEST), lane.toggled[site]
            weight, stuck = self._tally[site] >> _COUNT_BITS, self._tally[site] & (2**_COUNT_BITS - 1)
            seated = lax.div(_WHOLE * weight * jnp.minimum(room, stuck), jnp.maximum(stuck, 1))
            cost = pick(toggled >= tabu_since, _TABU, 0) - seated - seat_worth * room
            cost = pick(lottery != 0, (site + 1) * lottery >> 8, cost)
            return best.or_better(_Choice(pick(lane.is_open[site] == 0, cost, NONE), toggled, site))

        return lane.fold(*lane.links_of_sensor(self._sample(number)), consider, best)


def close_cheapest(lane: Lane) -> None:
    """Close the relay of the window whose loss strands the least weight."""
    size, tabu_since = lane.window.size.value, _tabu_since(lane, _CLOSE_TABU)
    spare = lane.fold(0, size, lambda at, total: total + lane.spare[lane.window[at]], int32(0))

    def consider(place: jax.Array, best: _Choice) -> _Choice:
        relay = lane.window[place]
        toggled = lane.toggled[relay]
        tabu = pick(toggled >= tabu_since, _TABU + pick(toggled == lane.moves.value - 1, _TABU // 2, 0), 0)
        return best.or_better(_Choice(_loss(lane, relay, spare, tabu, best.cost), toggled, place))

    place = lane.fold(0, size, consider, _no_choice()).item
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
        free = lane.find(
            begin, end, lambda at: (lane.nearby[at] != relay) & (lane.spare[lane.nearby[at]] > 0)
        )
        can_move = end - begin > 1
        share = pick(can_move, pick(free < end, 0, _IF_OTHERS_FULL), _WHOLE)
        return loss + share * weight, movable + int32(can_move), movable_weight + pick(can_move, weight, 0)

    start: tuple[jax.Array, ...] = (penalty, int32(0), int32(0))
    loss, movable, movable_weight = lane.fold(
        *lane.seats_taken(relay), add_sensor, start, lambda s: s[0] <= enough
    )
    unseated = jnp.maximum(movable - (spare - lane.spare[relay]), 0)
    return loss + unseated * lax.div(_WHOLE * movable_weight, jnp.maximum(movable, 1))
