"""Every energy that a node can spend, ranked, so that a device compares integers exactly."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from orp3d_jax.problem.network import Network


@dataclass(frozen=True, eq=False)
class Levels:
    """A level is an index into `energy`. Equal energies share a level. V is the number of levels."""

    energy: np.ndarray  # [V] float64 joules, rising
    of_link: np.ndarray  # [L] int32, the sensor's level on each link
    of_load: np.ndarray  # [L] int32; site j with c ≥ 1 sensors is at of_load[site_start[j] + c - 1]

    def at_most(self, energy: np.ndarray | float) -> np.ndarray:
        """The highest level whose energy does not exceed `energy`; -1 if there is none."""
        return np.searchsorted(self.energy, energy, side="right") - 1


_known: WeakKeyDictionary[Network, Levels] = WeakKeyDictionary()


def levels_of(network: Network) -> Levels:
    """The levels of a network, ranked once and kept for as long as the network lives."""
    if (levels := _known.get(network)) is None:
        levels = _known[network] = _rank(network)
    return levels


def _rank(network: Network) -> Levels:
    links = network._links
    site = np.repeat(np.arange(network.n_sites), links.site_degree)  # [L]
    load = np.arange(1, len(site) + 1) - links.site_start[site]  # [L]
    relay_energy = network._uplink[site] + network.radio.per_sensor * load
    energy, level = np.unique(np.concatenate([links.energy, relay_energy]), return_inverse=True)
    return Levels(energy, *np.split(level.astype(np.int32), 2))
