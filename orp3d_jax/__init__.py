"""Relay placement for wireless sensor networks on 3D terrain, batched in JAX."""

from orp3d_jax._version import __version__
from orp3d_jax.errors import BatteryError, InputError
from orp3d_jax.files.network_file import load, save
from orp3d_jax.problem.front import Front
from orp3d_jax.problem.network import Network
from orp3d_jax.problem.radio import Radio
from orp3d_jax.problem.scoring import evaluate

__all__ = [
    "BatteryError",
    "Front",
    "InputError",
    "Network",
    "Radio",
    "__version__",
    "evaluate",
    "load",
    "save",
]
