"""Checking and scoring plans on the host, in float64."""

import numpy as np
from numpy.typing import ArrayLike

from orp3d_jax.errors import InputError
from orp3d_jax.problem.network import Network

_CELLS_AT_ONCE = 2**20


def evaluate(network: Network, assignments: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Score plans `assignments` [..., n], which give each sensor's site.

    Returns the number of relays [...] and the largest energy of any node [...], in float64 joules.
    A plan that uses a link which does not exist is an error; one above the battery is scored as it is.
    """
    plans = as_plans(network, assignments)
    flat = plans.reshape(-1, network.n_sensors)
    relays, energy = np.empty(len(flat), np.int32), np.empty(len(flat))
    block = max(1, _CELLS_AT_ONCE // max(network.n_sensors, network.n_sites))
    for first in range(0, len(flat), block):
        rows = slice(first, first + block)
        link = network._links.find(np.arange(network.n_sensors), flat[rows].astype(np.int64))  # [B, n]
        if (link < 0).any():
            row, sensor = np.argwhere(link < 0)[0]
            place = (*np.unravel_index(first + row, plans.shape[:-1]), sensor)
            raise _no_such_link(network, place, plans[place])
        load = _loads(network._links.site[link], network.n_sites)  # [B, m]
        relay_energy = np.where(load > 0, network._uplink + network.radio.per_sensor * load, 0)
        relays[rows] = (load > 0).sum(axis=1)
        energy[rows] = np.maximum(relay_energy.max(axis=1), network._links.energy[link].max(axis=1))
    return relays.reshape(plans.shape[:-1]), energy.reshape(plans.shape[:-1])


def node_energies(network: Network, plan: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For one feasible plan [n]: each sensor's joules [n], each site's joules [m] and its load [m]."""
    load = np.bincount(plan, minlength=network.n_sites)
    sent = network._links.energy[network._links.find(np.arange(network.n_sensors), plan)]
    return sent, np.where(load > 0, network._uplink + network.radio.per_sensor * load, 0), load


def _loads(plans: np.ndarray, n_sites: int) -> np.ndarray:
    cells = plans + n_sites * np.arange(len(plans))[:, None]
    return np.bincount(cells.ravel(), minlength=len(plans) * n_sites).reshape(-1, n_sites)


def as_plans(network: Network, assignments: ArrayLike) -> np.ndarray:
    wanted = f"give whole site numbers of shape [..., {network.n_sensors}], one for each sensor"
    try:
        plans = np.asarray(assignments)
    except ValueError:
        raise InputError(f"assignments has rows of different lengths; {wanted}.") from None
    if plans.dtype.kind not in "iu" or plans.shape[-1:] != (network.n_sensors,):
        raise InputError(f"assignments is {plans.dtype} of shape {list(plans.shape)}; {wanted}.")
    return plans


def _no_such_link(network: Network, place: tuple[np.intp, ...], site: np.integer) -> InputError:
    links, sensor = network._links, place[-1]
    choices = links.site[links.sensor_start[sensor] : links.sensor_start[sensor + 1]]
    return InputError(
        f"assignments[{', '.join(map(str, place))}] is {site}, but sensor {sensor} has no link to that site; "
        f"choose one in range: {', '.join(map(str, choices[:12]))}{', …' if len(choices) > 12 else ''}."
    )
