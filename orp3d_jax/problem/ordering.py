"""The numbering of sensors and sites on the device.

A large network is renumbered along strips of the map, so that neighbours on the ground are neighbours
in memory; at 100,000 sensors that halves the time of a run. A small one keeps its own numbers.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from orp3d_jax.problem.network import Network

LARGEST_SMALL_NETWORK = 256  # sensors or sites
_STRIP = 2  # ranges wide


@dataclass(frozen=True, eq=False)
class _Renumbering:
    network: Network
    sensors: np.ndarray  # [n] the user's number of each of the device's sensors
    sites: np.ndarray  # [m]


_known: WeakKeyDictionary[Network, _Renumbering] = WeakKeyDictionary()


def in_device_order(network: Network) -> Network:
    """The same problem, with the same levels, numbered as the device sees it."""
    order = _renumbering(network)
    return network if order is None else order.network


def plans_to_device(network: Network, plans: np.ndarray) -> np.ndarray:
    """`plans` [K, n] of `network` in the device's numbering."""
    order = _renumbering(network)
    return plans if order is None else np.argsort(order.sites).astype(np.int32)[plans[:, order.sensors]]


def plans_from_device(network: Network, plans: np.ndarray) -> np.ndarray:
    """The device's `plans` [K, n] in the numbering of `network`."""
    if (order := _renumbering(network)) is None:
        return plans
    restored = np.empty_like(plans)
    restored[:, order.sensors] = order.sites[plans]
    return restored


def strip_positions(points: np.ndarray, link_range: float) -> tuple[np.ndarray, np.ndarray]:
    """For `points` [K, 3]: each one's strip [K], and how far along it lies [K], in ranges."""
    positions = (points - points.min(axis=0)) / link_range
    across, along = positions[:, np.argsort(np.ptp(positions, axis=0))[1:]].T  # the two widest axes
    return np.floor(across / _STRIP), along


def _renumbering(network: Network) -> _Renumbering | None:
    if max(network.n_sensors, network.n_sites) <= LARGEST_SMALL_NETWORK:
        return None
    if (order := _known.get(network)) is None:
        strip, along = strip_positions(np.concatenate([network.sensors, network.sites]), network.link_range)
        everyone = np.lexsort((along, strip)).astype(np.int32)
        sensors = everyone[everyone < network.n_sensors]
        sites = everyone[everyone >= network.n_sensors] - network.n_sensors
        blocked = np.stack(
            [np.argsort(sensors)[network.blocked[:, 0]], np.argsort(sites)[network.blocked[:, 1]]], 1
        )
        renumbered = Network(
            network.sensors[sensors],
            network.sites[sites],
            network.base,
            network.link_range,
            radio=network.radio,
            battery=network.battery,
            blocked=blocked,
        )
        order = _known[network] = _Renumbering(renumbered, sensors, sites)
    return order
