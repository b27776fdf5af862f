"""One attempt: bring a plan within a level, then take relays away from it, a window at a time."""

from collections.abc import Callable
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
_SETUP_WORK_A_SENSOR = 8  # for the array operations that no loop counts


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

    with jax.named_scope("windows"):
        lane.repeat(going)(lambda: _search_window(lane, seating, opener, task.breadth, going))
    work = lane.work.value + _SETUP_WORK_A_SENSOR * tables.n_sensors
    return Outcome(lane.saved.value, lane.saved_relays.value != NONE, hopeless, work)


def _search_window(
    lane: Lane, seating: Seating, opener: Opener, breadth: jax.Array, going: Callable[[], jax.Array]
) -> None:
    """From the saved plan, look in one window for a plan with fewer relays.

    If that plan exceeds the level, repair it instead: open sites until no one waits.
    """
    n = lane.tables.n_sensors
    lane.restore()
    seating.n_stuck.set(0)
    repairing = lane.saved_relays.value == NONE
    reach = breadth * jnp.maximum(WINDOW_SENSORS, _WINDOW_RELAYS * (n // jnp.maximum(lane.opened.value, 1)))
    lane.when(~repairing)(lambda: _gather_window(lane, jnp.minimum(reach, n)))
    last_move = pick(reach >= n, NONE, lane.moves.value + _WINDOW_MOVES * breadth**2)

    def staying() -> jax.Array:
        promising = (lane.moves.value < last_move) & (lane.window.size.value > 0)
        return going() & jnp.where(repairing, lane.saved_relays.value == NONE, promising)

    @lane.repeat(staying)
    def _() -> None:
        too_many = lane.opened.value >= lane.saved_relays.value
        lane.when(too_many)(lambda: close_cheapest(lane))
        lane.when(~too_many & (seating.n_stuck.value > 0))(opener.open_best)
        seating.seat_waiting(reach)
        lane.when(lane.n_waiting.value == 0)(lane.save)
        lane.moves.value += 1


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
