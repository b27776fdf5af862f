"""One attempt: bring a plan within a level, then take relays away from it, a window at a time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from orp3d_jax.algorithms.swap.lane import Lane
from orp3d_jax.algorithms.swap.machine import int32, pick, read
from orp3d_jax.algorithms.swap.moves import Opener, close_cheapest
from orp3d_jax.algorithms.swap.seating import Seating
from orp3d_jax.algorithms.swap.tables import Tables
from orp3d_jax.problem.device import NONE

WINDOW_SENSORS, _WINDOW_RELAYS = 100, 8  # a window has at least these, if the network does
_WINDOW_MOVES = 40  # openings and closings


class Task(NamedTuple):
    plan: jax.Array  # [N] to start from; it may exceed the level
    level: jax.Array  # [] at least the lowest that can be reached
    most_relays: jax.Array  # [] a plan with more is of no use
    enough: jax.Array  # [] relays at which to stop
    work: jax.Array  # [] to spend
    breadth: jax.Array  # [] 1 or more: scales the windows and the time spent in each


class Outcome(NamedTuple):
    plan: jax.Array  # [N] within the level if `found`
    found: jax.Array  # [] bool
    hopeless: jax.Array  # [] bool: `most_relays` sites lack the room, at this level and below
    work: jax.Array  # [] spent


def attempt(tables: Tables, key: jax.Array, task: Task) -> Outcome:
    lane = Lane(tables, key, task.plan, task.level)
    seating = Seating(lane)
    opener = Opener(lane, seating)
    needed = lane.relays_needed()
    hopeless, enough = needed > task.most_relays, jnp.maximum(task.enough, needed)

    def going() -> jax.Array:
        return ~hopeless & (lane.work.value < task.work) & (lane.saved_relays.value > enough)

    @lane.repeat(going)
    def _() -> None:
        lane.restore()
        seating.n_stuck.set(0)
        repairing = lane.saved_relays.value == NONE  # sites then open until no one waits
        mean_load = tables.n_sensors // jnp.maximum(lane.opened.value, 1)
        reach = task.breadth * jnp.maximum(WINDOW_SENSORS, _WINDOW_RELAYS * mean_load)
        lane.when(~repairing)(lambda: _gather_window(lane, jnp.minimum(reach, tables.n_sensors)))
        last_move = pick(reach >= tables.n_sensors, NONE, lane.moves.value + _WINDOW_MOVES * task.breadth**2)

        def in_window() -> jax.Array:
            stay = (lane.moves.value < last_move) & (lane.window.size.value > 0)
            return going() & jnp.where(repairing, lane.saved_relays.value == NONE, stay)

        @lane.repeat(in_window)
        def _() -> None:
            # The lane looks for a plan with one relay fewer than the saved one.
            too_many = lane.opened.value >= lane.saved_relays.value
            lane.when(too_many)(lambda: close_cheapest(lane))
            lane.when(~too_many & (seating.n_stuck.value > 0))(opener.open_best)
            seating.seat_waiting(reach)
            lane.when(lane.n_waiting.value == 0)(lane.save)
            lane.moves.value += 1

    # Setting up a lane takes a few passes over the sensors that no loop counts.
    return Outcome(
        lane.saved.value, lane.saved_relays.value != NONE, hopeless, lane.work.value + 8 * tables.n_sensors
    )


def _gather_window(lane: Lane, sensors: jax.Array) -> None:
    """Fill the window with the relays around a random sensor, until they serve so many `sensors`."""
    window, n = lane.window, lane.tables.n_sensors
    window.size.set(0)

    def add_relay_of(sensor: jax.Array, served: jax.Array) -> jax.Array:
        relay, size = lane.site[sensor], window.size.value
        lane.when(window.lacks(relay))(lambda: window.append(relay))
        return served + (window.size.value - size) * lane.load(relay)

    def add_neighbours(walk: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        head, served = walk
        served = lane.fold(
            *lane.links_of_site(window[head]),
            lambda link, served: add_relay_of(read(lane.tables.site_sensor, link), served),
            served,
        )
        return head + 1, served

    def add_component(sensor: jax.Array, served: jax.Array) -> jax.Array:
        head = window.size.value
        walk = (head, add_relay_of(jax.lax.rem(sensor, n), served))
        return lane.iterate(
            lambda walk: (walk[0] < window.size.value) & (walk[1] < sensors), add_neighbours, walk
        )[1]

    first = lane.draw(4, n)
    lane.fold(first, first + n, add_component, int32(0), lambda served: served < sensors)
