"""The swap search; docs/swap.md describes the method."""

from orp3d_jax.algorithms.swap.search import Swap

__all__ = ["Swap"]
