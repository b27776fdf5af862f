"""Start, crossover and mutation of one plan [N]. All three keep a plan feasible."""

import jax
from jax import lax
from jax.typing import ArrayLike

from orp3d_jax.operators import random
from orp3d_jax.operators.indexing import get, indices
from orp3d_jax.problem.device import Problem


def random_plan(problem: Problem, key: jax.Array) -> jax.Array:
    """Each sensor takes a uniformly random site in range."""
    return get(problem.link_site, _random_links(problem, key))


def crossover(key: jax.Array, mother: jax.Array, father: jax.Array, rate: ArrayLike) -> jax.Array:
    """With probability `rate`, each of the father's relays takes over its sensors on a coin's toss."""
    inherited = random.chance(key, 0, rate) & random.coin(random.bits(key, 1), father)
    return lax.select(inherited, father, mother)


def mutate(problem: Problem, key: jax.Array, plan: jax.Array, rate: ArrayLike) -> jax.Array:
    """Each sensor, with probability `rate`, takes a uniformly random site in range."""
    moves = random.chance(random.bits(key, 0), indices(len(plan)), rate)
    # Sensors that stay all read link 0, which keeps a big link table out of the cache.
    link = _random_links(problem, random.bits(key, 1)) * moves.astype(plan.dtype)
    return lax.select(moves, get(problem.link_site, link), plan)


def _random_links(problem: Problem, key: jax.Array) -> jax.Array:
    return problem.sensor_start + random.below(key, indices(len(problem.sensor_start)), problem.sensor_degree)
