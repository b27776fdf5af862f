"""Short bit sets for groups of sensors, however large the network.

The local search only ever compares the sensors of two sites that share a sensor, and those all lie
within four ranges of each other. So sensors that are farther apart may use the same bit, their *colour*,
and the length of a bit set follows the density of a network instead of its size.
"""

import numpy as np

from orp3d_jax.problem.ordering import strip_positions

_STRIPS_APART = 3  # strips of the same class have two strips, or four ranges, between them


def colour_sensors(sensors: np.ndarray, link_range: float) -> np.ndarray:
    """[n] colours from 0, different for any two of `sensors` [n, 3] within four ranges of each other."""
    strip, along = strip_positions(sensors, link_range * (1 + 1e-6))
    order = np.lexsort((along, strip))
    # Complex numbers sort by strip first, so one search counts each sensor's rivals within its strip.
    place = strip[order] + 1j * along[order]
    period = (np.searchsorted(place, place + 4j, side="right") - np.arange(len(place))).max()
    colour = np.empty(len(place), np.int64)
    colour[order] = np.arange(len(place)) % period + period * (strip[order] % _STRIPS_APART).astype(np.int64)
    return np.unique(colour, return_inverse=True)[1]
