"""Assertions that several test files share."""

from contextlib import contextmanager

import jax
import numpy as np

_compilations = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, seconds, **_: _compilations.append(event) if "backend_compile" in event else None
)


@contextmanager
def counting_compilations():
    """A list that holds an entry for each program compiled in the block, once it has ended."""
    before, seen = len(_compilations), []
    yield seen
    seen.extend(_compilations[before:])


def score_by_hand(network, plan):
    """(relays, joules) from the formulas alone."""
    radio = network.radio
    distance = np.linalg.norm(network.sensors - network.sites[plan], axis=1)
    assert (np.asarray(plan) >= 0).all()
    assert (distance <= network.link_range * (1 + 1e-15)).all()
    relays, load = np.unique(plan, return_counts=True)
    to_base = np.linalg.norm(network.sites[relays] - network.base, axis=1)
    relayed = radio.bits * (load * (radio.e_elec + radio.e_da) + radio.e_mp * to_base**4)
    return len(relays), max(relayed.max(), (radio.bits * (radio.e_elec + radio.e_fs * distance**2)).max())


def assert_sound(result):
    """Every plan is feasible and scored right, and no front holds a dominated point."""
    for run in range(len(result.seeds)):
        front = result.front(run)
        assert len(front) > 0
        assert (np.diff(front.relays) > 0).all()
        assert (np.diff(front.energy) < 0).all()
        scores = np.array([score_by_hand(result.network, plan) for plan in front.assignments])
        np.testing.assert_array_equal(front.relays, scores[:, 0])
        np.testing.assert_allclose(front.energy, scores[:, 1], rtol=1e-12)


def assert_same_front(one, other):
    for name in ("relays", "energy", "assignments", "proven"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))


def assert_same_runs(one, other):
    """Each seed of `one` has the same front in `other`."""
    for run, seed in enumerate(one.seeds):
        assert_same_front(one.front(run), other.front(other.seeds.tolist().index(seed)))
