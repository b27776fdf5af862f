"""A plan seen from its relays, and the questions that the local search asks of it.

A group is the bit set [Q] of a relay's sensors. A dense problem tests a group against every site at once;
a larger one follows the links of the group's own sensors, so its cost does not grow with the network.
"""

from collections.abc import Callable
from functools import reduce
from operator import or_
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from orp3d_jax.operators.indexing import first_true, get, indices, put
from orp3d_jax.operators.schedule import SCHEDULES
from orp3d_jax.problem.device import NONE, WORD, Problem

SiteValue = Callable[[jax.Array], jax.Array]  # picks a candidate site's entry out of an array [M]


class Groups(NamedTuple):
    plan: jax.Array  # [N] each sensor's site
    members: jax.Array  # [M, Q] uint32, each site's group
    load: jax.Array  # [M] its size


def group_sensors(problem: Problem, plan: jax.Array) -> Groups:
    shape = (len(problem.site_start), problem.words)
    slots = plan * problem.words + _word(problem.colour)  # [N]
    schedule = SCHEDULES[problem.schedule]
    members = schedule.tally(shape[0] * shape[1], slots, _bit(problem.colour), problem.n_sensors).reshape(
        shape
    )
    return Groups(plan, members, _size(members))


def transfer(
    problem: Problem, groups: Groups, source: jax.Array, target: jax.Array, moving: jax.Array
) -> Groups:
    """Move the sensors `moving` [Q] from one site to another. An empty set changes nothing."""
    members = put(groups.members, source, get(groups.members, source) & ~moving)
    members = put(members, target, get(members, target) | moving)
    count = _size(moving)
    load = put(groups.load, source, get(groups.load, source) - count)
    load = put(load, target, get(load, target) + count)
    if problem.dense:
        sensor = indices(len(groups.plan))
        word = reduce(or_, (jnp.where(_word(sensor) == q, moving[q], 0) for q in range(problem.words)))
        return Groups(jnp.where(word & _bit(sensor) != 0, target, groups.plan), members, load)

    def reseat(offset: jax.Array) -> tuple[jax.Array, ...]:
        sensor = get(problem.site_sensor, get(problem.site_start, source) + offset)
        return sensor, target, _holds(moving, get(problem.colour, sensor))

    degree = jnp.where(count > 0, get(problem.site_degree, source), 0)
    plan = SCHEDULES[problem.schedule].assign(groups.plan, degree, problem.site_width, reseat)
    return Groups(plan, members, load)


def first_taker(
    problem: Problem,
    groups: Groups,
    source: jax.Array,
    limit: jax.Array,
    willing: Callable[[SiteValue], jax.Array],
) -> jax.Array:
    """The first other `willing` site that reaches the whole group of `source` within `limit`, or NONE."""
    group = get(groups.members, source)
    if problem.dense:
        others = indices(len(groups.load)) != source
        return first_true(others & willing(lambda values: values) & _reach(problem, group, limit)[1])
    schedule = SCHEDULES[problem.schedule]

    def takes(link: jax.Array) -> jax.Array:
        site = get(problem.link_site, link)
        hopeful = (site != source) & willing(lambda values: get(values, site))
        return schedule.when(hopeful, lambda: _reaches_all(problem, group, site, limit), np.False_)

    link = schedule.first(*_links_of(problem, _a_member(problem, groups, source)), takes)
    return jnp.where(link == NONE, NONE, get(problem.link_site, link))


def cheapest_helper(
    problem: Problem,
    groups: Groups,
    source: jax.Array,
    limit: jax.Array,
    cost: Callable[[SiteValue], jax.Array],
) -> tuple[jax.Array, jax.Array]:
    """(cost, site) of the site of least `cost` that can relieve `source` on links within `limit`.

    A relay must reach one of the group, and an unused site all of it. The cost is NONE if no site does.
    """
    group = get(groups.members, source)
    if problem.dense:
        reaches_one, reaches_all = _reach(problem, group, limit)
        able = jnp.where(groups.load > 0, reaches_one, reaches_all) & (indices(len(groups.load)) != source)
        offers = jnp.where(able, cost(lambda values: values), NONE)
        lowest = jnp.min(offers)
        return lowest, first_true(offers == lowest)
    schedule, leader = SCHEDULES[problem.schedule], _a_member(problem, groups, source)

    def offer(link: jax.Array, by_leader: jax.Array) -> tuple[jax.Array, jax.Array]:
        site = get(problem.link_site, link)
        is_relay = get(groups.load, site) > 0
        # A site that reaches all is in the leader's range, so the other members need not test it again.
        all_ = schedule.when(
            by_leader & ~is_relay, lambda: _reaches_all(problem, group, site, limit), np.False_
        )
        one = is_relay & (get(problem.link_level, link) <= limit) if problem.links_bind else is_relay
        return jnp.where((one | all_) & (site != source), cost(lambda values: get(values, site)), NONE), site

    def best_offer_to(entry: jax.Array) -> tuple[jax.Array, jax.Array]:
        sensor = get(problem.site_sensor, entry)
        start, degree, width = _links_of(problem, sensor)
        degree = jnp.where(get(groups.plan, sensor) == source, degree, 0)
        return schedule.least(start, degree, width, lambda link: offer(link, sensor == leader))

    return schedule.least(*_entries_of(problem, source), best_offer_to)


def one_in_reach(problem: Problem, group: jax.Array, site: jax.Array, limit: jax.Array) -> jax.Array:
    """[Q] the sensor of lowest colour in `group` [Q] that `site` reaches within `limit`."""
    reached = group & _covered_by(problem, site, limit)
    lowest_bits = reached & (~reached + np.uint32(1))
    return jnp.where(indices(len(group)) == first_true(reached != 0), lowest_bits, np.uint32(0))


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


def _holds(group: jax.Array, colour: jax.Array) -> jax.Array:
    return get(group, _word(colour)) & _bit(colour) != 0


def _size(group: jax.Array) -> jax.Array:
    return jnp.sum(lax.population_count(group).astype(np.int32), axis=-1, dtype=np.int32)
