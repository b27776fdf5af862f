"""Networks small enough to try every plan, and the truth about them, worked out apart from the package."""

import itertools

import numpy as np
from hypothesis import strategies as st

import orp3d_jax as orp

RADIOS = {
    "relays critical": orp.Radio(),
    "sensors critical": orp.Radio(e_fs=4e-10, e_mp=1e-17),
    "loads only": orp.Radio(e_fs=0, e_mp=0),  # nearly every energy ties
    "free": orp.Radio(e_elec=0, e_fs=0, e_mp=0, e_da=0),
    "loads free": orp.Radio(e_elec=0, e_da=0),
}


def tiny_network(seed, radio="relays critical", *, lattice=False, battery=None):
    """Up to 7 sensors and 5 sites. On a lattice, distances tie and points coincide."""
    random = np.random.default_rng(seed)
    n, m = random.integers(1, 8), random.integers(1, 6)
    if seed % 4:
        n, m = 7, 5
    points = random.integers(0, 4, (n + m + 1, 3)) * 20.0 if lattice else random.random((n + m + 1, 3)) * 80
    sensors, sites = points[:n], points[n:-1]
    nearest = np.linalg.norm(sensors[:, None] - sites, axis=2).min(axis=1)
    reach = nearest.max() + random.uniform(0.5, 25)
    return orp.Network(sensors, sites, points[-1], reach, radio=RADIOS[radio], battery=battery)


tiny_networks = st.builds(
    tiny_network, st.integers(0, 10**6), st.sampled_from(list(RADIOS)), lattice=st.booleans()
)


def network_with_a_choice(radio):
    """The first tiny network with several Pareto points."""
    networks = (tiny_network(seed, radio) for seed in itertools.count())
    return next(network for network in networks if len(AllPlans(network).front()) > 1)


def with_battery(network, battery):
    return orp.Network(
        network.sensors, network.sites, network.base, network.link_range, radio=network.radio, battery=battery
    )


class AllPlans:
    """Every feasible plan [K, n], with its loads [K, m], relays [K], largest and total energy [K]."""

    def __init__(self, network):
        radio = network.radio
        squared = ((network.sensors[:, None] - network.sites) ** 2).sum(axis=2)
        self.in_range = np.sqrt(squared) <= network.link_range
        self.plans = np.array(list(itertools.product(*map(np.flatnonzero, self.in_range))))
        self.loads = (self.plans[:, :, None] == np.arange(network.n_sites)).sum(axis=1)
        sent = radio.bits * (radio.e_elec + radio.e_fs * squared[np.arange(network.n_sensors), self.plans])
        self.uplink = radio.bits * radio.e_mp * ((network.sites - network.base) ** 2).sum(axis=1) ** 2
        relayed = (self.uplink + radio.bits * (radio.e_elec + radio.e_da) * self.loads) * (self.loads > 0)
        self.relays = (self.loads > 0).sum(axis=1)
        self.energy = np.maximum(sent.max(axis=1), relayed.max(axis=1))
        self.total = sent.sum(axis=1) + relayed.sum(axis=1)

    def fewest(self, energy):
        """The fewest relays within `energy`; one more than there are sites if no plan is."""
        return self.relays[self.energy <= energy].min(initial=self.loads.shape[1] + 1)

    def front(self):
        """The Pareto points as (relays, joules), fewest relays first."""
        points = []
        for relays, energy in sorted(set(zip(self.relays.tolist(), self.energy.tolist(), strict=True))):
            if not points or energy < points[-1][1]:
                points.append((relays, energy))
        return points


def points_of(front):
    return list(zip(front.relays.tolist(), front.energy.tolist(), strict=True))


def affine_cover():
    """A network whose LP bound is 2 but which needs 3 relays: 7 sensors, 7 sites, 4 sensors a site.

    Sensor i reaches site j if i & j has an odd number of bits, for i and j from 1 to 7. Every node is at one
    point and the radio is free, so there is one energy.
    """
    pairs = itertools.product(range(1, 8), repeat=2)
    blocked = [(i - 1, j - 1) for i, j in pairs if (i & j).bit_count() % 2 == 0]
    here = np.zeros((7, 3))
    return orp.Network(here, here, here[0], 1.0, radio=RADIOS["free"], blocked=blocked)
