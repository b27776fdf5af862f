"""The paper's local search on one plan: relay reduction and energy reduction. Neither makes it worse."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from orp3d_jax.operators.evaluation import IDLE, count_relays, plan_level, relay_level
from orp3d_jax.operators.groups import (
    Groups,
    SiteValue,
    cheapest_helper,
    first_taker,
    group_sensors,
    one_in_reach,
    transfer,
)
from orp3d_jax.operators.indexing import count_up_to, first_true, get, indices, put
from orp3d_jax.operators.schedule import SCHEDULES
from orp3d_jax.problem.device import NONE, Problem

_UNUSED = np.int32(2**30)  # added to the cost of an unused site, so that every relay is asked first


def improve(
    problem: Problem, plan: jax.Array, relays_first: jax.Array, energy_steps: ArrayLike
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """(plan, relays, level) after both reductions, the second working on the output of the first."""
    groups = group_sensors(problem, plan)
    groups = reduce_relays(problem, groups, relays_first)
    groups = reduce_energy(problem, groups, energy_steps)
    groups = reduce_relays(problem, groups, ~relays_first)
    relay_peak = jnp.max(relay_level(problem, problem.site_start, groups.load))
    return groups.plan, count_relays(groups.load), plan_level(problem, groups.plan, relay_peak)


def reduce_relays(problem: Problem, groups: Groups, enabled: jax.Array) -> Groups:
    """Hand each non-critical relay's sensors to the first other one that takes them all within f2."""
    schedule = SCHEDULES[problem.schedule]

    def prepare():
        level = relay_level(problem, problem.site_start, groups.load)  # [M]
        peak = plan_level(problem, groups.plan, jnp.max(level))
        free = (groups.load > 0) & (indices(len(level)) != first_true(level == peak))
        room = count_up_to(
            problem.load_level, problem.site_start, problem.site_degree, peak, problem.site_width
        )
        return peak, free, jnp.where(free, room, 0)

    peak, free, room = schedule.when(
        enabled, prepare, (IDLE, jnp.zeros(len(groups.load), bool), jnp.zeros_like(groups.load))
    )

    def taker(groups: Groups, source: jax.Array) -> jax.Array:
        count = get(groups.load, source)
        return first_taker(
            problem,
            groups,
            source,
            peak,
            lambda of: (of(groups.load) > 0) & (of(groups.load) + count <= of(room)),
        )

    def merge(source: jax.Array, real: jax.Array, groups: Groups) -> Groups:
        target = taker(groups, source)
        found = real & (target != NONE)
        moving = jnp.where(found, get(groups.members, source), np.uint32(0))
        return transfer(problem, groups, source, jnp.where(found, target, source), moving)

    # Merges only close relays and fill others, so a relay without a taker now never gains one.
    return schedule.each(schedule.screen(free, lambda source: taker(groups, source) != NONE), merge, groups)


class _Descent(NamedTuple):
    groups: Groups
    level: jax.Array  # [M] each site's level
    cost: jax.Array  # [M] the order in which sites are asked to help; see `_helping_cost`
    steps_left: jax.Array  # [] 0 once the critical node cannot be relieved


def reduce_energy(problem: Problem, groups: Groups, steps: ArrayLike) -> Groups:
    """Relieve the critical relay, at most `steps` times."""

    def relieve(descent: _Descent) -> _Descent:
        groups, level, cost, steps_left = descent
        peak = jnp.max(level)
        critical = first_true(level == peak)
        group, count = get(groups.members, critical), get(groups.load, critical)

        def asking_price(of: SiteValue) -> jax.Array:
            return jnp.where((of(cost) < peak) | (of(cost) >= _UNUSED), of(cost), NONE)

        price, helper = cheapest_helper(problem, groups, critical, peak - 1, asking_price)
        helper = jnp.where(price == NONE, critical, helper)
        hands_over = price >= _UNUSED
        lower = ~hands_over | (relay_level(problem, get(problem.site_start, helper), count) < peak)
        moves = (steps_left > 0) & lower & (plan_level(problem, groups.plan, peak) == peak)
        moving = jnp.where(hands_over, group, one_in_reach(problem, group, helper, peak - 1))
        groups = transfer(problem, groups, critical, helper, jnp.where(moves, moving, np.uint32(0)))
        for site in (critical, helper):
            start, load = get(problem.site_start, site), get(groups.load, site)
            level = put(level, site, relay_level(problem, start, load))
            cost = put(cost, site, _helping_cost(problem, start, load, get(problem.uplink_rank, site)))
        return _Descent(groups, level, cost, jnp.where(moves, steps_left - 1, 0))

    level = relay_level(problem, problem.site_start, groups.load)
    cost = _helping_cost(problem, problem.site_start, groups.load, problem.uplink_rank)
    start = _Descent(groups, level, cost, lax.convert_element_type(steps, np.int32))
    return SCHEDULES[problem.schedule].repeat(lambda descent: descent.steps_left > 0, relieve, start).groups


def _helping_cost(
    problem: Problem, site_start: jax.Array, load: jax.Array, uplink_rank: jax.Array
) -> jax.Array:
    """For a relay, its level with one more sensor; unused sites follow, nearest to the base first."""
    return jnp.where(load > 0, get(problem.load_level, site_start + load), _UNUSED + uplink_rank)
