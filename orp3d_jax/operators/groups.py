"""A plan seen from its relays, and the questions that the local search asks of it.

A group is the bit set [Q] of a relay's sensors. A dense problem tests a group against every site at once;
a larger one follows the links of the group's own sensors, so its cost does not grow with the network.
"""

from functools import reduce
from operator import or_
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from orp3d_jax.operators.evaluation import IDLE, relay_level
from orp3d_jax.operators.indexing import first_smallest, first_true, get, indices, smallest
from orp3d_jax.operators.schedule import SCHEDULES
from orp3d_jax.problem.device import NONE, WORD, Problem

EVERYONE = np.int32(-1)  # in place of one sensor's colour


class Groups(NamedTuple):
    plan: jax.Array  # [N] each sensor's site
    members: jax.Array  # [M, Q] uint32, each site's group
    load: jax.Array  # [M] its size
    level: jax.Array  # [M] the site's level; IDLE if unused
    price: jax.Array  # [M] a relay's level with one more sensor; `unused_price` and up for other sites


def unused_price(problem: Problem) -> int:
    """Unused sites are priced above every level and every full relay, nearest to the base first."""
    return len(problem.height) + 1


def group_sensors(problem: Problem, plan: jax.Array) -> Groups:
    shape, schedule = (len(problem.site_start), problem.words), SCHEDULES[problem.schedule]
    slots = plan * problem.words + _word(problem.colour)  # [N]
    members = schedule.tally(shape[0] * shape[1], slots, _bit(problem.colour), problem.n_sensors).reshape(
        shape
    )
    load = _size(members)
    idle = (jnp.full_like(load, IDLE), unused_price(problem) + problem.uplink_rank)
    return Groups(
        plan,
        members,
        load,
        *schedule.fill(load > 0, lambda site: _rate(problem, site, get(load, site)), idle),
    )


def transfer(
    problem: Problem,
    groups: Groups,
    source: jax.Array,
    target: jax.Array,
    colour: jax.Array,
    wanted: jax.Array,
) -> Groups:
    """If `wanted`, move the sensor of that `colour`, or EVERYONE, from one site to another."""
    schedule, group = SCHEDULES[problem.schedule], get(groups.members, source)
    one = jnp.where(indices(len(group)) == _word(colour), _bit(colour), np.uint32(0))
    moving = jnp.where(colour == EVERYONE, group, one)  # [Q]
    sites, members = (
        jnp.stack([source, target]),
        jnp.stack([group & ~moving, get(groups.members, target) | moving]),
    )
    load = _size(members)  # [2]
    level, price = _rate(problem, sites, load)
    level = jnp.where(load > 0, level, IDLE)
    price = jnp.where(load > 0, price, unused_price(problem) + get(problem.uplink_rank, sites))
    by_site = schedule.store(groups[1:], sites, (members, load, level, price), wanted)

    def moves(site: jax.Array, own_colour: jax.Array) -> jax.Array:
        return wanted & (site == source) & ((colour == EVERYONE) | (own_colour == colour))

    if problem.dense:
        return Groups(jnp.where(moves(groups.plan, problem.colour), target, groups.plan), *by_site)
    start, degree, width = _entries_of(problem, source)

    def reseat(plan: jax.Array, offset: jax.Array) -> tuple[jax.Array, ...]:
        sensor = get(problem.site_sensor, start + offset)
        return sensor, target, moves(get(plan, sensor), get(problem.colour, sensor))

    return Groups(schedule.assign(groups.plan, jnp.where(wanted, degree, 0), width, reseat), *by_site)


def first_taker(
    problem: Problem,
    groups: Groups,
    source: jax.Array,
    limit: jax.Array,
    spared: jax.Array,
    *,
    roughly: bool = False,
) -> jax.Array:
    """The first relay, other than `spared`, that can take the whole group of `source` within `limit`; or NONE.

    With `roughly`, a relay that has room for only some of them may be named too.
    """
    schedule, group, count = (
        SCHEDULES[problem.schedule],
        get(groups.members, source),
        get(groups.load, source),
    )

    def hopeful(site: jax.Array, price: jax.Array) -> jax.Array:
        return (price <= limit) & (site != source) & (site != spared)

    def has_room(site: jax.Array) -> jax.Array:
        return relay_level(problem, site, get(groups.load, site) + count) <= limit

    if problem.dense:
        able = hopeful(indices(len(groups.load)), groups.price) & _reach(problem, group, limit)[1]
        return first_true(able) if roughly else schedule.first_confirmed(able, has_room)

    def may_take(link: jax.Array) -> jax.Array:
        site = get(problem.link_site, link)
        return hopeful(site, get(groups.price, site))

    def takes(link: jax.Array) -> jax.Array:
        site = get(problem.link_site, link)
        return _reaches_all(problem, group, site, limit) & has_room(site)

    link = schedule.first(*_links_of(problem, _a_member(problem, groups, source)), may_take, takes)
    return jnp.where(link == NONE, NONE, get(problem.link_site, link))


def cheapest_helper(problem: Problem, groups: Groups, source: jax.Array, limit: jax.Array) -> jax.Array:
    """The site of lowest price that can relieve `source` on links within `limit`, or NONE.

    A relay must reach one of the group and take it within `limit`; an unused site must reach all.
    """
    group, unused = get(groups.members, source), unused_price(problem)
    if problem.dense:
        reaches_one, reaches_all = _reach(problem, group, limit)
        able = ((groups.price <= limit) & reaches_one) | ((groups.price >= unused) & reaches_all)
        too_dear = unused + len(groups.price)
        price, site = first_smallest(jnp.where(able, groups.price, too_dear), too_dear)
        return jnp.where(price == too_dear, NONE, site)
    schedule = SCHEDULES[problem.schedule]

    def one_more(link: jax.Array) -> tuple[jax.Array, jax.Array]:
        site = get(problem.link_site, link)
        price = get(groups.price, site)
        dearest = jnp.maximum(price, get(problem.link_level, link)) if problem.links_bind else price
        return jnp.where(dearest <= limit, price, NONE), site

    def best_for_member(entry: jax.Array) -> tuple[jax.Array, jax.Array]:
        sensor = get(problem.site_sensor, entry)
        start, degree, width = _links_of(problem, sensor)
        return schedule.least(
            start, jnp.where(get(groups.plan, sensor) == source, degree, 0), width, one_more
        )

    def all_of_them(link: jax.Array) -> tuple[jax.Array, jax.Array]:
        site = get(problem.link_site, link)
        able = (get(groups.price, site) >= unused) & _reaches_all(problem, group, site, limit)
        return jnp.where(able, get(groups.price, site), NONE), site

    def best_unused() -> tuple[jax.Array, jax.Array]:  # a site that reaches all is in range of any one
        return schedule.least(*_links_of(problem, _a_member(problem, groups, source)), all_of_them)

    relay = schedule.least(*_entries_of(problem, source), best_for_member)
    price, site = schedule.when(relay[0] == NONE, best_unused, relay)
    return jnp.where(price == NONE, NONE, site)


def colour_in_reach(
    problem: Problem, groups: Groups, source: jax.Array, site: jax.Array, limit: jax.Array
) -> jax.Array:
    """The lowest colour among the sensors of `source` that `site` reaches within `limit`."""
    reached = get(groups.members, source) & _covered_by(problem, site, limit)  # [Q]
    lowest_bit = lax.population_count(~reached & (reached - np.uint32(1))).astype(np.int32)
    return smallest(jnp.where(reached != 0, indices(len(reached)) * WORD + lowest_bit, NONE))


def _rate(problem: Problem, site: jax.Array, load: jax.Array) -> tuple[jax.Array, jax.Array]:
    """(level, price) of a relay. One that holds all its sensors in range can take no more."""
    full = load == get(problem.site_degree, site)
    dearer_than_all = np.int32(unused_price(problem) - 1)
    return relay_level(problem, site, load), jnp.where(
        full, dearer_than_all, relay_level(problem, site, load + 1)
    )


def _reach(problem: Problem, group: jax.Array, limit: jax.Array) -> tuple[jax.Array, jax.Array]:
    """In a dense problem, which sites [M] reach one of `group` [Q] within `limit`, and which reach all."""
    covers = problem.covers
    if problem.links_bind:
        covers = jax.vmap(lambda site: _covered_by(problem, site, limit), out_axes=1)(
            indices(covers.shape[1])
        )
    reached = reduce(or_, (group[q] & covers[q] for q in range(problem.words)))
    missed = reduce(or_, (group[q] & ~covers[q] for q in range(problem.words)))
    return reached != 0, missed == 0


def _reaches_all(problem: Problem, group: jax.Array, site: jax.Array, limit: jax.Array) -> jax.Array:
    return jnp.max(group & ~_covered_by(problem, site, limit)) == 0


def _covered_by(problem: Problem, site: jax.Array, limit: jax.Array) -> jax.Array:
    """[Q] the sensors whose link to `site` is within `limit`."""
    covers = get(problem.covers.T if problem.dense else problem.covers, site)
    if not problem.links_bind:
        return covers
    start, degree, _ = _entries_of(problem, site)

    def drop_if_dear(entry: jax.Array, covers: jax.Array) -> jax.Array:
        colour = get(problem.colour, get(problem.site_sensor, entry))
        dear = (get(problem.site_link_level, entry) > limit) & (indices(len(covers)) == _word(colour))
        return jnp.where(dear, covers & ~_bit(colour), covers)

    return lax.fori_loop(
        start, start + jnp.where(limit < problem.dearest_link, degree, 0), drop_if_dear, covers
    )


def _a_member(problem: Problem, groups: Groups, site: jax.Array) -> jax.Array:
    def is_member(entry: jax.Array) -> jax.Array:
        return get(groups.plan, get(problem.site_sensor, entry)) == site

    return get(problem.site_sensor, SCHEDULES[problem.schedule].first(*_entries_of(problem, site), is_member))


def _links_of(problem: Problem, sensor: jax.Array) -> tuple[jax.Array, jax.Array, int]:
    return get(problem.sensor_start, sensor), get(problem.sensor_degree, sensor), problem.sensor_width


def _entries_of(problem: Problem, site: jax.Array) -> tuple[jax.Array, jax.Array, int]:
    return get(problem.site_start, site), get(problem.site_degree, site), problem.site_width


def _word(colour: jax.Array) -> jax.Array:
    return colour >> np.int32(WORD.bit_length() - 1)


def _bit(colour: jax.Array) -> jax.Array:
    return np.uint32(1) << (colour & np.int32(WORD - 1)).astype(np.uint32)


def _size(group: jax.Array) -> jax.Array:
    return jnp.sum(lax.population_count(group).astype(np.int32), axis=-1, dtype=np.int32)
