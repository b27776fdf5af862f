"""Whether sensors can be seated within an energy level: a maximum flow on the host."""

import numpy as np

from orp3d_jax.problem.levels import levels_of
from orp3d_jax.problem.network import Network


def capacities(network: Network, level: int) -> tuple[np.ndarray, np.ndarray]:
    """Within `level`: which links can be used [L] bool, and how many sensors each site has room for [m]."""
    links, levels = network._links, levels_of(network)
    loads_allowed = np.concatenate([[0], np.cumsum(levels.of_load <= level)])
    room = np.diff(loads_allowed[links.site_start])
    usable = (levels.of_link <= level) & (room[links.site] > 0)
    return usable, np.minimum(room, np.bincount(links.site[usable], minlength=network.n_sites))


def seat_sensors(network: Network, usable: np.ndarray, room: np.ndarray) -> np.ndarray | None:
    """A plan [n] over the `usable` links [L] that keeps within `room` [m]; None if there is none."""
    from scipy import sparse
    from scipy.sparse.csgraph import maximum_flow

    n, m, links = network.n_sensors, network.n_sites, network._links
    usable = usable & (room[links.site] > 0)
    degree = np.bincount(links.sensor[usable], minlength=n)
    if room.sum() < n or not degree.all():
        return None
    source, sink = n + m, n + m + 1
    # Nodes are the sensors, the sites, the source and the sink, so the rows come out in order.
    heads = np.concatenate([n + links.site[usable], np.full(m, sink), np.arange(n)]).astype(np.int32)
    capacity = np.concatenate([np.ones(degree.sum()), room, np.ones(n)]).astype(np.int32)
    row_start = np.cumsum(np.concatenate([[0], degree, np.ones(m), [n, 0]])).astype(np.int32)
    found = maximum_flow(sparse.csr_array((capacity, heads, row_start), shape=(sink + 1,) * 2), source, sink)
    if found.flow_value < n:
        return None
    flow = found.flow[:n]
    return (flow.indices[flow.data > 0] - n).astype(np.int32)


def lowest_level(network: Network) -> tuple[int, np.ndarray]:
    """The lowest level that any plan reaches, and such a plan [n]."""
    low, high = level_floor(network), len(levels_of(network).energy) - 1
    best = network._links.site[network._links.sensor_start[:-1]]  # every plan is within the top level
    probe = low  # where one remote sensor decides the energy, the floor is the answer
    while low < high:
        plan = seat_sensors(network, *capacities(network, probe))
        if plan is None:
            low = probe + 1
        else:
            high, best = probe, plan
        probe = (low + high) // 2
    return high, best


def level_floor(network: Network) -> int:
    """A level that no plan goes below: the worst-placed sensor, alone at its cheapest relay."""
    links, levels = network._links, levels_of(network)
    alone = np.maximum(levels.of_link, levels.of_load[links.site_start[links.site]])  # [L]
    return int(np.minimum.reduceat(alone, links.sensor_start[:-1]).max())
