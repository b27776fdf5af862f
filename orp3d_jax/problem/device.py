"""A network as padded integer arrays, ready to be an argument of a compiled program.

Sensors and sites are numbered as `ordering` says.
Dimensions: N sensors, M sites, L links and V levels, each padded to its bucket; Q words in a bit set.
"""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from orp3d_jax.errors import InputError
from orp3d_jax.problem.colours import colour_sensors
from orp3d_jax.problem.flow import level_floor
from orp3d_jax.problem.front import Front
from orp3d_jax.problem.levels import levels_of
from orp3d_jax.problem.network import Network
from orp3d_jax.problem.ordering import LARGEST_SMALL_NETWORK, in_device_order, plans_to_device

NONE = np.int32(2**31 - 1)  # above every level, site and count: "there is none"
WORD = 32  # bits
_SMALLEST_BUCKET = 64
_MOST_WORDS = 2**28
_START_PLANS = 64  # a warm start is stretched or thinned to this many plans, so that it compiles once


def static() -> Any:
    """A dataclass field that is part of the compiled program instead of an argument to it."""
    return field(metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """The device's view of a network. Padding sensors cost nothing; padding sites reach no one."""

    n_sensors: jax.Array  # [] before padding
    n_sites: jax.Array  # []
    sensor_start: jax.Array  # [N] a sensor's first link
    sensor_degree: jax.Array  # [N] its links; 1 for padding, so that a draw among them is defined
    link_site: jax.Array  # [L] by sensor, then site
    link_level: jax.Array  # [L] the sensor's level on that link
    site_start: jax.Array  # [M] a site's first entry in the three tables below
    site_degree: jax.Array  # [M]
    site_sensor: jax.Array  # [L] the sensors in range of each site
    site_link_level: jax.Array  # [L] their levels on the link to it
    load_level: jax.Array  # [L] the site's level with 1, 2, … sensors
    uplink_rank: jax.Array  # [M] sites ranked by their energy to the base
    colour: jax.Array  # [N] a sensor's bit in a bit set; see `colours`
    covers: jax.Array  # uint32, the bit set of each site's sensors in range: [Q, M] if dense, else [M, Q]
    reaches: jax.Array  # [N, Q] uint32, the bit set of each sensor's sites in range; empty unless dense
    dearest_link: jax.Array  # [] the highest level of any link
    height: jax.Array  # [V] float32: a level's energy above the floor, in nadir energies times n_sites

    schedule: str = static()  # see `operators.schedule`
    dense: bool = static()  # so few sites that testing them all at once beats following links
    sensor_width: int = static()  # at least the largest sensor degree
    site_width: int = static()  # at least the largest site degree

    @property
    def words(self) -> int:
        return self.covers.shape[0 if self.dense else 1]


def bucket(size: int, smallest: int = _SMALLEST_BUCKET) -> int:
    """The padded size: the next of …, 64, 96, 128, 192, 256, …, and at least `smallest`."""
    size = max(int(size), smallest)
    power = 1 << (size - 1).bit_length()
    return power * 3 // 4 if size <= power * 3 // 4 else power


def padded_sizes(network: Network) -> tuple[int, int, int]:
    """(N, M, L). For a small network they depend on its numbers of sensors and sites alone."""
    larger = bucket(max(network.n_sensors, network.n_sites))
    if larger <= LARGEST_SMALL_NETWORK:
        return larger, larger, larger * larger
    return bucket(network.n_sensors), bucket(network.n_sites), bucket(network.n_links)


def pad(values: np.ndarray, size: int, fill: float = 0, dtype: type = np.int32) -> np.ndarray:
    """`values` [K] extended to [size]."""
    padded: np.ndarray = np.full(size, fill, dtype)
    padded[: len(values)] = values
    return padded


def to_device(network: Network, schedule: str) -> Problem:
    network = in_device_order(network)
    links, levels = network._links, levels_of(network)
    n, m, n_links = padded_sizes(network)
    dense = max(n, m) <= LARGEST_SMALL_NETWORK
    colour, words = colours_of(network)
    covers = _bit_sets(links.site, colour[links.sensor], m, words)
    # Heights are measured from the floor so that float32 still tells the reachable levels apart.
    height = (levels.energy - levels.energy[level_floor(network)]) / (network.nadir[1] or 1) * network.n_sites
    arrays = {
        "n_sensors": np.int32(network.n_sensors),
        "n_sites": np.int32(network.n_sites),
        "sensor_start": pad(links.sensor_start[:-1], n),
        "sensor_degree": pad(links.sensor_degree, n, 1),
        "link_site": pad(links.site, n_links),
        "link_level": pad(levels.of_link, n_links),
        "site_start": pad(links.site_start[:-1], m),
        "site_degree": pad(links.site_degree, m),
        "site_sensor": pad(links.sensor[links.by_site], n_links),
        "site_link_level": pad(levels.of_link[links.by_site], n_links),
        "load_level": pad(levels.of_load, n_links),
        "uplink_rank": pad(np.unique(network._uplink, return_inverse=True)[1], m),
        "colour": pad(colour, n),
        "covers": np.ascontiguousarray(covers.T) if dense else covers,
        "reaches": _bit_sets(links.sensor, links.site, n, words) if dense else np.empty(0, np.uint32),
        "dearest_link": levels.of_link.max(),
        "height": pad(height, 2 * n_links, dtype=np.float32),
    }
    return Problem(
        **jax.device_put(arrays),
        schedule=schedule,
        dense=dense,
        sensor_width=m if dense else bucket(links.sensor_degree.max()),
        site_width=n if dense else bucket(links.site_degree.max()),
    )


def _bit_sets(owner: np.ndarray, item: np.ndarray, owners: int, words: int) -> np.ndarray:
    """[owners, words] uint32 with each of `item` [L] in the set of its `owner` [L]."""
    word, bit = np.divmod(item.astype(np.int64), WORD)
    sets = np.zeros(owners * words, np.uint32)
    np.add.at(sets, owner.astype(np.int64) * words + word, (1 << bit).astype(np.uint32))
    return sets.reshape(owners, words)


def colours_of(network: Network) -> tuple[np.ndarray, int]:
    """Each sensor's colour [n], and Q. A network whose bit sets would not fit is refused."""
    n, m, _ = padded_sizes(network)
    if max(n, m) <= LARGEST_SMALL_NETWORK:
        return np.arange(network.n_sensors), -(-n // WORD)
    colour = colour_sensors(network.sensors, network.link_range)
    words = bucket(colour.max() // WORD + 1, 8)
    if m * words > _MOST_WORDS:
        raise InputError(
            f"link_range {network.link_range:g} m puts up to {colour.max() + 1:,} sensors close together, so "
            f"one plan on {network.n_sites:,} sites would take {m * words * 4 / 2**30:,.1f} GiB; the limit "
            f"is {_MOST_WORDS * 4 / 2**30:g} GiB. Shorten the range or use fewer sites."
        )
    return colour, words


def start_plans(network: Network, front: Front) -> np.ndarray:
    """A warm start as `init` takes it: [K, N] padded plans spread over `front`, lowest energy first."""
    chosen = front.assignments[np.linspace(len(front) - 1, 0, _START_PLANS).round().astype(int)]
    return np.pad(
        plans_to_device(network, chosen), ((0, 0), (0, padded_sizes(network)[0] - network.n_sensors))
    )
