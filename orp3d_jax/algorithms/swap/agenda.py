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

_FIRST_POINTS, _FIRST_CELLS = 3, 2**13  # a front may at once have this many points, or points times sensors
_GENERATIONS_A_POINT = 24  # it then gains points steadily,
_RAMP_WORK_A_SENSOR = 50_000  # and with the square of the work done, in this unit
_POLISHES = 2  # failures before a wide gap is tried at its ceiling
_RESTART_EVERY = 8  # failures
_LEAP_SHARE = 16  # a leap of several levels gets this much less work than a single level
_MOST_WINDOWS, _SHORT_FRONT, _LONG_FRONT = 8, 6, 48  # see `pending`
_BREADTHS = np.array([1, 1, 2, 3], np.int32)  # taken in turn
_EFFORT_UNIT, _HUGE = 1024, 2**28


class Agenda(NamedTuple):
    """For each slot of the archive."""

    failures: jax.Array  # [P] attempts in vain since its gap last changed; NONE if none can succeed
    effort: jax.Array  # [P] work spent on it and on the points that it came from
    leap: jax.Array  # [P] how many levels to aim below it
    scouts: jax.Array  # [P, N] the plan with which its last attempt ended


class Target(NamedTuple):
    slot: jax.Array  # [] the point that answers for the gap
    neighbour: jax.Array  # [] the slot of the next point with fewer relays, or NONE
    split: jax.Array  # [] bool: aim at the middle of the gap


def empty_agenda(tables: Tables) -> Agenda:
    zeros = jnp.zeros(tables.slots, np.int32)
    return Agenda(zeros, zeros, zeros + 1, jnp.zeros((tables.slots, tables.sizes[0]), np.int32))


def pending(tables: Tables, archive: Archive, agenda: Agenda, patience: jax.Array) -> jax.Array:
    """[P] the points that are still worth an attempt."""
    # More patience where windows share an attempt's work, and where few points share the run's.
    windows = jnp.minimum(tables.n_sensors // WINDOW_SENSORS, _MOST_WINDOWS)
    sharers = jnp.clip(_size(archive), _SHORT_FRONT, _LONG_FRONT)
    failures = jnp.minimum(agenda.failures, _HUGE // _LONG_FRONT)
    counted = jnp.minimum(failures // jnp.maximum(windows, 1), failures * sharers // _LONG_FRONT)
    hopeful = (agenda.failures < NONE) & (counted < patience)
    return hopeful & (archive.level <= tables.top_level)


def choose(tables: Tables, archive: Archive, agenda: Agenda, due: jax.Array, generation: jax.Array) -> Target:
    """Of the points `due` [P]: the widest gap while the front may grow, else the least worked."""
    fewer = _next_fewer(archive.relays)  # [P]
    width = jnp.where(fewer > 0, archive.relays - fewer, 0)
    may_grow = _size(archive) < _points_by_now(tables, generation)
    splittable = due & may_grow & (width > 1) & (agenda.failures == 0)
    rank = jnp.where(splittable, -width, jnp.where(due, agenda.effort, NONE))
    relays = jnp.where(
        rank == rank.min(), archive.relays, NONE
    ).min()  # slots depend on padding; relays do not
    slot = first_true(archive.relays == relays)
    return Target(slot, first_true(archive.relays == get(fewer, slot)), get(splittable, slot))


def task_for(tables: Tables, archive: Archive, agenda: Agenda, target: Target) -> tuple[Task, jax.Array]:
    """The attempt to make; and by how many levels it tries to lower the neighbour, or 0 if it does not."""
    slot, neighbour, split = target
    relays, level, failures = get(archive.relays, slot), get(archive.level, slot), get(agenda.failures, slot)
    inner, full = neighbour != NONE, _size(archive) >= tables.points
    fewer = pick(inner, get(archive.relays, neighbour), 0)
    ceiling = pick(inner, get(archive.level, neighbour) - 1, tables.top_level)
    # An attempt splits the gap, lowers the neighbour, polishes the point, or else aims at the gap's ceiling.
    lower = inner & ((relays == fewer + 1) | (full & (failures % 2 == 0)))
    polish = inner & ~lower & (full | (failures < _POLISHES))
    leap = pick(lower, get(agenda.leap, neighbour), 0)
    aim = pick(lower, jnp.maximum(level, ceiling + 1 - leap), pick(polish, level, ceiling))
    # The first attempts start from the two points. Later ones mostly go on from where the last one ended,
    # as do all in a large network, of which one attempt covers little.
    from_neighbour = inner & ~polish & ((leap > 1) | (failures % 3 != 2))
    fresh = (leap > 1) | full | (failures % _RESTART_EVERY == 0) | (failures == _POLISHES)
    resume = ~fresh & ((tables.n_sensors > WINDOW_SENSORS) | (failures > _POLISHES))
    plan = get(archive.plans, pick(from_neighbour, neighbour, slot))
    task = Task(
        plan=jnp.where(resume, get(agenda.scouts, slot), plan),
        level=pick(split, level + (ceiling - level + 1) // 2, aim),
        most_relays=pick(lower, fewer, relays - 1),
        enough=fewer,
        work=pick(leap > 1, tables.attempt_work // _LEAP_SHARE, tables.attempt_work),
        breadth=get(jnp.asarray(_BREADTHS), failures % len(_BREADTHS)),
    )
    return task, leap


def conclude(
    tables: Tables,
    archive: Archive,
    agenda: Agenda,
    target: Target,
    task: Task,
    leap: jax.Array,
    outcome: Outcome,
) -> tuple[Archive, Agenda]:
    """Book an attempt as a failure, then offer its plan to the front, which undoes that if it is news."""
    slot, neighbour, _ = target
    at_ceiling = (neighbour == NONE) | (task.level == get(archive.level, neighbour) - 1)
    closed = outcome.hopeless & at_ceiling & (task.most_relays == get(archive.relays, slot) - 1)
    failures = pick(closed, NONE, get(agenda.failures, slot) + int32(leap <= 1))
    effort = jnp.minimum(get(agenda.effort, slot) + outcome.work // _EFFORT_UNIT, _HUGE)
    plan = jnp.where(outcome.found, outcome.plan, task.plan)
    agenda = Agenda(
        put(agenda.failures, slot, failures),
        put(agenda.effort, slot, effort),
        jnp.where(indices(tables.slots) == neighbour, jnp.maximum(agenda.leap // 4, 1), agenda.leap),
        put(agenda.scouts, slot, plan),
    )
    return admit(tables, archive, agenda, plan, effort, jnp.clip(2 * leap, 1, _HUGE))


def admit(
    tables: Tables, archive: Archive, agenda: Agenda, plan: jax.Array, effort: jax.Array, leap: jax.Array
) -> tuple[Archive, Agenda]:
    """Add `plan` [N] unless a point beats it. It replaces an equal, so that the search drifts on.

    A full front takes a plan only in the place of one that it beats, or as its new end.
    """
    relays, level = score(tables, plan)
    as_good = (archive.relays <= relays) & (archive.level <= level)  # [P]
    no_better = (relays <= archive.relays) & (level <= archive.level)  # [P], with the empty slots
    fits = (_size(archive) < tables.points) | (no_better & (archive.level != NONE)).any()
    news = ~as_good.any() & (level <= tables.top_level) & (fits | (relays < archive.relays.min()))
    slot = first_true(no_better & (news | as_good))
    plans = jax.lax.fori_loop(0, int32(slot != NONE), lambda _, plans: put(plans, slot, plan), archive.plans)

    here = news & (indices(tables.slots) == slot)  # [P]
    archive = _without(archive._replace(plans=plans), news & no_better)
    archive = Archive(plans, jnp.where(here, relays, archive.relays), jnp.where(here, level, archive.level))
    next_more = archive.relays == jnp.where(archive.relays > relays, archive.relays, NONE).min()  # [P]
    agenda = agenda._replace(
        failures=jnp.where(here | (news & next_more), 0, agenda.failures),
        effort=jnp.where(here, effort, agenda.effort),
        leap=jnp.where(here, leap, agenda.leap),
    )
    return _without(archive, _most_crowded(archive.relays) & (_size(archive) > tables.points)), agenda


def _size(archive: Archive) -> jax.Array:
    return int32((archive.level != NONE).sum())


def _without(archive: Archive, dropped: jax.Array) -> Archive:
    return Archive(archive.plans, *(jnp.where(dropped, NONE, column) for column in archive[1:]))


def _points_by_now(tables: Tables, generation: jax.Array) -> jax.Array:
    """A large network gains its points slowly, so that each new one starts from a well-worked plan."""
    generation = jnp.minimum(generation, 2**10)
    work_a_sensor = generation * (tables.generation_work // tables.n_sensors)
    eighths = jnp.minimum(work_a_sensor // (_RAMP_WORK_A_SENSOR // 8), 2**10)
    first = jnp.maximum(_FIRST_CELLS // tables.n_sensors, _FIRST_POINTS)
    return jnp.minimum(first + generation // _GENERATIONS_A_POINT + eighths**2 // 8**2, tables.points)


def _next_fewer(relays: jax.Array) -> jax.Array:
    """[P] the relays of each point's neighbour with fewer; 0 if it has none."""
    return jnp.where(relays[:, None] < relays[None], relays[:, None], 0).max(axis=0)


def _most_crowded(relays: jax.Array) -> jax.Array:
    """[P] marks the inner point whose neighbours are closest in relays."""
    fewer = _next_fewer(relays)
    more = jnp.where(relays[:, None] > relays[None], relays[:, None], NONE).min(axis=0)
    span = jnp.where((fewer > 0) & (more != NONE), more - fewer, NONE)
    return relays == jnp.where(span == span.min(), relays, NONE).min()
