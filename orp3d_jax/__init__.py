"""Relay placement for wireless sensor networks on 3D terrain, batched in JAX."""

from orp3d_jax._version import __version__
from orp3d_jax.analysis.bound import lower_bound
from orp3d_jax.analysis.certificate import Certificate, certify
from orp3d_jax.errors import BatteryError, InputError
from orp3d_jax.files.network_file import load, save
from orp3d_jax.problem.front import Front
from orp3d_jax.problem.network import Network
from orp3d_jax.problem.radio import Radio
from orp3d_jax.problem.scoring import evaluate

__all__ = [
    "BatteryError",
    "Certificate",
    "Front",
    "InputError",
    "Network",
    "Radio",
    "__version__",
    "certify",
    "evaluate",
    "load",
    "lower_bound",
    "save",
]
