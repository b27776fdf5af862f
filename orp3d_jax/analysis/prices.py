"""Raising the sensors' prices for the Lagrangian bound, on the device, for a block of levels at once.

Nothing here has to be exact: any prices give a valid bound, and `bound.py` values them on the host.

The sum of a site's `c` highest prices is the least `c·t + Σ max(0, price − t)` over thresholds `t`, so
each site learns a threshold beside the prices, and no step sorts. Both are learnt as logarithms, which
suits relays of 2 sensors and of 2,000 alike.

B is the number of levels in a block. It is the last axis, so that one gather fetches a whole vector.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from orp3d_jax.problem.flow import capacities
from orp3d_jax.problem.levels import levels_of
from orp3d_jax.problem.network import Network

_BLOCK = 8  # levels at once: a vector of float32
_TILE = 8  # links in a row
_NEVER = np.iinfo(np.int32).max  # the level of a padding link
_PRICE_RANGE = 1e-7, 16.0
_STEPS = 400
# Each of these falls geometrically from its first value to its second.
_RATE = 0.2, 0.001
_OPENING_BLUR = 0.5, 0.05  # the surplus that takes a site from closed to open
_CHOICE_BLUR = 0.5, 0.004  # the relative band round a threshold in which a sensor is partly chosen
_OPENING_MEMORY = 0.1  # how fast a site's usual opening follows its present one


class _Tiles(NamedTuple):
    """The links of every sensor, or of every site, cut into T rows, so that memory follows the links."""

    owner: jax.Array  # [T] int32, rising
    other: jax.Array  # [T, _TILE] int32, the far end of each link
    level: jax.Array  # [T, _TILE] int32, the lowest level at which the link can be used


class _Block(NamedTuple):
    level: Any  # [B] int32
    room: Any  # [m, B] float32
    crowded: Any  # [m, B] bool, the site reaches more sensors than it has room for
    first_price: Any  # [n, B] float32


class Pricer:
    """Finds prices for one network, whose links it keeps on the device."""

    block_size = _BLOCK

    def __init__(self, network: Network) -> None:
        links, levels = network._links, levels_of(network)
        level = np.maximum(levels.of_link, levels.of_load[links.site_start[links.site]])  # [L]
        rows = _padded(max(_rows(links.sensor_degree).sum(), _rows(links.site_degree).sum()))
        self._network = network
        self._by_sensor = _cut(links.sensor_start, links.site, level, rows)
        self._by_site = _cut(links.site_start, links.sensor[links.by_site], level[links.by_site], rows)

    def prices(self, levels: np.ndarray) -> np.ndarray:
        """Prices [K, n] for K ≤ `block_size` levels. A level's prices do not depend on the others."""
        found = _raise_prices(self._by_sensor, self._by_site, _block(self._network, levels))
        return np.asarray(found)[: self._network.n_sensors, : len(levels)].T


def _padded(count: int) -> int:
    """`count` rounded up so that few shapes are compiled: coarsely where the work is small anyway."""
    bits = int(count - 1).bit_length()
    step = 2 ** max(7, bits if bits <= 12 else bits - 3)
    return int(-(-count // step) * step)


def _rows(degree: np.ndarray) -> np.ndarray:
    return -(-degree // _TILE)


def _cut(start: np.ndarray, other: np.ndarray, level: np.ndarray, height: int) -> _Tiles:
    degree = np.diff(start)
    rows = _rows(degree)
    cell = np.arange(len(other)) + np.repeat((np.cumsum(rows) - rows) * _TILE - start[:-1], degree)  # [L]
    owners = np.full(height, len(degree) - 1, np.int32)
    others, levels = np.zeros((height, _TILE), np.int32), np.full((height, _TILE), _NEVER, np.int32)
    owners[: rows.sum()] = np.repeat(np.arange(len(degree)), rows)
    others.flat[cell], levels.flat[cell] = other, level
    return jax.device_put(_Tiles(owners, others, levels))


def _block(network: Network, levels: np.ndarray) -> _Block:
    n, m, links = network.n_sensors, network.n_sites, network._links
    block = _Block(
        level=np.full(_BLOCK, -1, np.int32),
        room=np.zeros((_padded(m), _BLOCK), np.float32),
        crowded=np.zeros((_padded(m), _BLOCK), bool),
        first_price=np.ones((_padded(n), _BLOCK), np.float32),
    )
    for lane, level in enumerate(levels):
        usable, room = capacities(network, level)
        roomiest = np.maximum.reduceat(usable * room[links.site], links.sensor_start[:-1])  # [n]
        block.level[lane] = level
        block.room[:m, lane] = room
        block.crowded[:m, lane] = room < np.bincount(links.site[usable], minlength=m)
        block.first_price[:n, lane] = 1 / np.maximum(roomiest, 1)
    return block


def _take(values: jax.Array, rows: jax.Array) -> jax.Array:
    return values.at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _sum_over_links(
    tiles: _Tiles, level: jax.Array, owners: int, term: Callable[[jax.Array], jax.Array]
) -> jax.Array:
    """[owners, B] sums of `term(far end [T]) -> [T, B]` over the links that are usable at `level` [B]."""
    # Unrolled, so that the gathers fuse into one loop and no [T, _TILE, B] array is made.
    rows = sum(
        jnp.where(tiles.level[:, k, None] <= level[None], term(tiles.other[:, k]), 0) for k in range(_TILE)
    )
    return jax.ops.segment_sum(rows, tiles.owner, owners, indices_are_sorted=True, mode="promise_in_bounds")


@jax.jit
def _raise_prices(by_sensor: _Tiles, by_site: _Tiles, block: _Block) -> jax.Array:
    """Prices [n, B] after Adam has climbed a blurred bound whose blur fades."""
    n, m = len(block.first_price), len(block.room)
    adam = optax.scale_by_adam(b1=0.8, b2=0.9)
    lowest, highest = (float(np.log(price)) for price in _PRICE_RANGE)

    def step(state: Any, fading: jax.Array) -> tuple[Any, None]:
        logs, moments, usual_opening = state
        rate, opening_blur, choice_blur = fading
        price = jnp.exp(logs[0])  # [n, B]
        threshold = jnp.where(block.crowded, jnp.exp(logs[1]), 1e-12)  # [m, B]
        slope = 1 / (threshold * choice_blur)  # [m, B]

        def chosen(price: jax.Array, slope: jax.Array) -> jax.Array:
            return jnp.clip(price * slope + (0.5 - 1 / choice_blur), 0, 1)

        row_threshold, row_slope = _take(threshold, by_site.owner), _take(slope, by_site.owner)
        worth = block.room * threshold + _sum_over_links(
            by_site, block.level, m, lambda i: jnp.maximum(_take(price, i) - row_threshold, 0)
        )
        load = _sum_over_links(by_site, block.level, m, lambda i: chosen(_take(price, i), row_slope))
        # Blurring round the usual opening, as an augmented Lagrangian does, leaves the best prices in place.
        opening = jnp.clip(usual_opening + (worth - 1) / opening_blur, 0, 1)  # [m, B]
        row_price = _take(price, by_sensor.owner)
        served = _sum_over_links(
            by_sensor, block.level, n, lambda j: _take(opening, j) * chosen(row_price, _take(slope, j))
        )
        ascent, moments = adam.update((1 - served, load - block.room), moments)
        logs = jax.tree.map(lambda log, up: jnp.clip(log + rate * up, lowest, highest), logs, ascent)
        return (logs, moments, usual_opening + _OPENING_MEMORY * (opening - usual_opening)), None

    logs = jnp.log(block.first_price), -jnp.log(jnp.maximum(block.room, 1))
    fading = np.geomspace(*np.transpose([_RATE, _OPENING_BLUR, _CHOICE_BLUR]), _STEPS, dtype=np.float32)
    (logs, _, _), _ = jax.lax.scan(step, (logs, adam.init(logs), jnp.zeros_like(block.room)), fading)
    return jnp.exp(logs[0])
