"""Where on the front the next attempt goes, and what its outcome changes. P is the number of slots.

Each point answers for the gap on its side of fewer relays: a plan with fewer relays than it has, and a
lower level than its neighbour there, would improve the front.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from orp3d_jax.algorithms.archive import Archive
from orp3d_jax.algorithms.swap.attempt import WINDOW_SENSORS, Outcome, Task
from orp3d_jax.algorithms.swap.machine import int32, pick
from orp3d_jax.algorithms.swap.tables import Tables, score
from orp3d_jax.operators.indexing import first_true, get, indices, put
from orp3d_jax.problem.device import NONE

_FIRST_POINTS, _FIRST_CELLS, _RAMP_WORK_A_SENSOR = 3, 2**13, 50_000
_LEAP_SHARE = 16  # a leap of several levels gets this much less work than a single level
_EFFORT_UNIT = 1024
_MOST_ROUNDS = 8
_BREADTHS = np.array([1, 1, 2, 3], np.int32)  # taken in turn


class Agenda(NamedTuple):
    """For each slot of the archive."""

    failures: jax.Array  # [P] attempts in vain since its gap last changed; NONE if none can succeed
    effort: jax.Array  # [P] work spent on it and on the points that it came from
    leap: jax.Array  # [P] how many levels to aim below it
    scouts: jax.Array  # [P, N] the plan with which its last attempt ended


class Target(NamedTuple):
    slot: jax.Array  # [] the point that answers for the gap
    neighbour: jax.Array  # [] the slot of the next point with fewer relays, or NONE
    leap: jax.Array  # [] levels below the neighbour if the aim is to lower it, else 0


def empty_agenda(tables: Tables) -> Agenda:
    zeros = jnp.zeros(tables.slots, np.int32)
    return Agenda(zeros, zeros, zeros + 1, jnp.zeros((tables.slots, tables.sizes[0]), np.int32))


def pending(tables: Tables, archive: Archive, agenda: Agenda, patience: jax.Array) -> jax.Array:
    """[P] the points that are still worth an attempt."""
    rounds = jnp.clip(
        tables.n_sensors // WINDOW_SENSORS, 1, _MOST_ROUNDS
    )  # an attempt sees each window only briefly
    return (
        (archive.level <= tables.top_level)
        & (agenda.failures < NONE)
        & (agenda.failures // rounds < patience)
    )


def choose(
    tables: Tables, archive: Archive, agenda: Agenda, patience: jax.Array, generation: jax.Array
) -> tuple[Target, Task]:
    """Split the widest gap if the front may grow; else go to the point that has had the least work."""
    due, size = pending(tables, archive, agenda, patience), (archive.level != NONE).sum()
    fewer = _next_fewer(archive.relays)  # [P]
    width = jnp.where(fewer > 0, archive.relays - fewer, 0)
    splittable = due & (width > 1) & (agenda.failures == 0) & (size < _points_by_now(tables, generation))
    rank = jnp.where(splittable, -width, jnp.where(due, agenda.effort, NONE))
    slot = _slot_of(archive, jnp.where(rank == rank.min(), archive.relays, NONE).min())
    neighbour = _slot_of(archive, get(fewer, slot))

    relays, level, failures = get(archive.relays, slot), get(archive.level, slot), get(agenda.failures, slot)
    below = pick(neighbour == NONE, tables.top_level, get(archive.level, neighbour) - 1)
    adjacent = get(width, slot) == 1
    leap = pick(adjacent, get(agenda.leap, neighbour), 0)
    polish = (get(width, slot) > 1) & ((size >= tables.points) | (failures < 2))
    aim = pick(adjacent, jnp.maximum(level, below + 1 - leap), pick(polish, level, below))
    aim = pick(get(splittable, slot), level + (below - level + 1) // 2, aim)
    from_neighbour = (neighbour != NONE) & ~polish & ((leap > 1) | (failures % 3 != 2))
    resume = (tables.n_sensors > WINDOW_SENSORS) & (leap <= 1) & (failures % 8 != 0) & (failures % 8 != 2)
    plan = get(archive.plans, pick(from_neighbour, neighbour, slot))
    task = Task(
        plan=jnp.where(resume, get(agenda.scouts, slot), plan),
        level=aim,
        most_relays=relays - 1,
        enough=get(fewer, slot),
        work=pick(leap > 1, tables.attempt_work // _LEAP_SHARE, tables.attempt_work),
        breadth=get(jnp.asarray(_BREADTHS), failures % len(_BREADTHS)),
    )
    return Target(slot, neighbour, leap), task


def conclude(
    tables: Tables, archive: Archive, agenda: Agenda, target: Target, task: Task, outcome: Outcome
) -> tuple[Archive, Agenda]:
    """Book an attempt, and keep its plan unless the front beats it."""
    slot, neighbour, leap = target
    whole_gap = (neighbour == NONE) | (task.level == get(archive.level, neighbour) - 1)
    failures = get(agenda.failures, slot) + int32(leap <= 1)
    effort = get(agenda.effort, slot) + jnp.minimum(
        outcome.work // _EFFORT_UNIT, NONE - 1 - get(agenda.effort, slot)
    )
    plan = jnp.where(outcome.found, outcome.plan, task.plan)
    agenda = Agenda(
        put(agenda.failures, slot, pick(outcome.hopeless & whole_gap, NONE, failures)),
        put(agenda.effort, slot, effort),
        jnp.where(indices(tables.slots) == neighbour, jnp.maximum(agenda.leap // 4, 1), agenda.leap),
        put(agenda.scouts, slot, plan),
    )
    return admit(tables, archive, agenda, plan, effort, jnp.clip(2 * leap, 1, 2**28))


def admit(
    tables: Tables, archive: Archive, agenda: Agenda, plan: jax.Array, effort: jax.Array, leap: jax.Array
) -> tuple[Archive, Agenda]:
    """Add `plan` [N] unless a point beats it. It replaces an equal, so that the search drifts on."""
    relays, level = score(tables, plan)
    as_good = (archive.relays <= relays) & (archive.level <= level)  # [P]
    news = ~as_good.any() & (level <= tables.top_level)
    replaced = (
        (relays <= archive.relays) & (level <= archive.level) & (news | as_good)
    )  # with the empty slots
    slot = first_true(replaced)
    plans = jax.lax.fori_loop(0, int32(slot != NONE), lambda _, plans: put(plans, slot, plan), archive.plans)

    here = news & (indices(tables.slots) == slot)  # [P]
    all_relays, all_levels = (
        jnp.where(here, new, jnp.where(news & replaced, NONE, old))
        for new, old in ((relays, archive.relays), (level, archive.level))
    )
    next_more = jnp.where(all_relays > relays, all_relays, NONE).min()
    agenda = Agenda(
        jnp.where(here | (news & (all_relays == next_more)), 0, agenda.failures),
        jnp.where(here, effort, agenda.effort),
        jnp.where(here, leap, agenda.leap),
        agenda.scouts,
    )
    crowded = _most_crowded(all_relays) & ((all_levels != NONE).sum() > tables.points)
    return Archive(plans, jnp.where(crowded, NONE, all_relays), jnp.where(crowded, NONE, all_levels)), agenda


def _points_by_now(tables: Tables, generation: jax.Array) -> jax.Array:
    """A big network gains its points slowly, so that each new one starts from a well-worked plan."""
    progress = (
        jnp.minimum(generation, 2**12)
        * (tables.generation_work // tables.n_sensors)
        // (_RAMP_WORK_A_SENSOR // 8)
    )
    first = jnp.maximum(_FIRST_CELLS // tables.n_sensors, _FIRST_POINTS)
    return jnp.minimum(first + jnp.minimum(progress, 2**12) ** 2 // 8**2, tables.points)


def _slot_of(archive: Archive, relays: jax.Array) -> jax.Array:
    return first_true(archive.relays == relays)


def _next_fewer(relays: jax.Array) -> jax.Array:
    """[P] the relays of each point's neighbour with fewer; 0 if it has none."""
    return jnp.where(relays[:, None] < relays[None], relays[:, None], 0).max(axis=0)


def _most_crowded(relays: jax.Array) -> jax.Array:
    """[P] marks the inner point whose neighbours are closest in relays."""
    fewer = _next_fewer(relays)
    more = jnp.where(relays[:, None] > relays[None], relays[:, None], NONE).min(axis=0)
    span = jnp.where((fewer > 0) & (more != NONE), more - fewer, NONE)
    return relays == jnp.where(span == span.min(), relays, NONE).min()
