"""Where on the front the next attempt goes, and what its outcome changes. P is the number of slots.

Each point answers for the gap on its side of fewer relays: a plan with fewer relays than it has, and a
lower level than its neighbour there, would improve the front.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from orp3d_jax.algorithms.archive import Archive
from orp3d_jax.algorithms.swap.attempt import Outcome, Task
from orp3d_jax.algorithms.swap.machine import int32, pick
from orp3d_jax.algorithms.swap.tables import Tables, score
from orp3d_jax.operators.indexing import first_true, get, indices, put
from orp3d_jax.problem.device import NONE

_FIRST_POINTS, _RAMP_GENERATIONS = 3, 128
_LEAP_SHARE = 16  # a leap of several levels gets this much less work than a single level
_EFFORT_UNIT = 1024


class Agenda(NamedTuple):
    """For each slot of the archive."""

    failures: jax.Array  # [P] attempts in vain since its gap last changed; NONE if none can succeed
    effort: jax.Array  # [P] work spent on it and on the points that it came from
    leap: jax.Array  # [P] how many levels to aim below it


class Target(NamedTuple):
    slot: jax.Array  # [] the point that answers for the gap
    neighbour: jax.Array  # [] the slot of the next point with fewer relays, or NONE
    leap: jax.Array  # [] levels below the neighbour if the aim is to lower it, else 0


def empty_agenda(slots: int) -> Agenda:
    return Agenda(jnp.zeros(slots, np.int32), jnp.zeros(slots, np.int32), jnp.ones(slots, np.int32))


def pending(tables: Tables, archive: Archive, agenda: Agenda, patience: jax.Array) -> jax.Array:
    """[P] the points that are still worth an attempt."""
    return (archive.level <= tables.top_level) & (agenda.failures < patience)


def choose(
    tables: Tables, archive: Archive, agenda: Agenda, patience: jax.Array, generation: jax.Array
) -> tuple[Target, Task]:
    """Split the widest gap if the front may grow; else go to the point that has had the least work."""
    due, size = pending(tables, archive, agenda, patience), (archive.level != NONE).sum()
    fewer = _next_fewer(archive.relays)  # [P]
    width = jnp.where(fewer > 0, archive.relays - fewer, 0)
    # A big network gains its points slowly, so that each new one starts from a well-worked plan.
    grown = jnp.where(
        tables.points >= tables.n_sensors,
        tables.points,
        _FIRST_POINTS + tables.points * jnp.minimum(generation, _RAMP_GENERATIONS) // _RAMP_GENERATIONS,
    )
    splittable = due & (width > 1) & (agenda.failures == 0) & (size < jnp.minimum(grown, tables.points))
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
    work = jnp.minimum(tables.attempt_work, tables.generation_work)
    task = Task(
        plan=get(archive.plans, pick(from_neighbour, neighbour, slot)),
        level=aim,
        most_relays=relays - 1,
        enough=get(fewer, slot),
        work=pick(leap > 1, work // _LEAP_SHARE, work),
        breadth=1 + jnp.minimum(failures // 3, 3),
    )
    return Target(slot, neighbour, leap), task


def conclude(
    tables: Tables, archive: Archive, agenda: Agenda, target: Target, task: Task, outcome: Outcome
) -> tuple[Archive, Agenda]:
    """Book an attempt, and keep its plan unless the front beats it."""
    slot, neighbour, leap = target
    whole_gap = (neighbour == NONE) | (task.level == get(archive.level, neighbour) - 1)
    failures = get(agenda.failures, slot) + int32(leap <= 1)
    effort = get(agenda.effort, slot) + jnp.minimum(outcome.work // _EFFORT_UNIT, NONE - 1 - get(agenda.effort, slot))
    agenda = Agenda(
        put(agenda.failures, slot, pick(outcome.hopeless & whole_gap, NONE, failures)),
        put(agenda.effort, slot, effort),
        jnp.where(indices(tables.slots) == neighbour, jnp.maximum(agenda.leap // 4, 1), agenda.leap),
    )
    plan = jnp.where(outcome.found, outcome.plan, task.plan)
    return admit(tables, archive, agenda, plan, effort, jnp.clip(2 * leap, 1, 2**28))


def admit(
    tables: Tables, archive: Archive, agenda: Agenda, plan: jax.Array, effort: jax.Array, leap: jax.Array
) -> tuple[Archive, Agenda]:
    """Add `plan` [N] unless a point beats it. It replaces an equal, so that the search drifts on."""
    relays, level = score(tables, plan)
    first = archive.level.min() == NONE  # the lowest plan stays even above the battery, for the error's sake
    as_good = (archive.relays <= relays) & (archive.level <= level)  # [P]
    news = ~as_good.any() & ((level <= tables.top_level) | first)
    replaced = (relays <= archive.relays) & (level <= archive.level) & (news | as_good)  # with the empty slots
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
    )
    crowded = _most_crowded(all_relays) & ((all_levels != NONE).sum() > tables.points)
    return Archive(plans, jnp.where(crowded, NONE, all_relays), jnp.where(crowded, NONE, all_levels)), agenda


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
