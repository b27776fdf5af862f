"""The table of algorithm names."""

from orp3d_jax.algorithms.base import Algorithm, HostAlgorithm
from orp3d_jax.algorithms.exact import Exact
from orp3d_jax.algorithms.fcls import Fcls
from orp3d_jax.algorithms.mode import Mode
from orp3d_jax.algorithms.moead import Moead, MoeadLS
from orp3d_jax.algorithms.nsga2 import Nsga2, Nsga2LS
from orp3d_jax.algorithms.spea2 import Spea2
from orp3d_jax.algorithms.swap import Swap
from orp3d_jax.errors import InputError, unknown_name

AnyAlgorithm = Algorithm | HostAlgorithm

_CLASSES: list[type[AnyAlgorithm]] = [
    MoeadLS,
    Moead,
    Nsga2,
    Nsga2LS,
    Spea2,
    Mode,
    Fcls,
    Swap,
    Exact,
]
ALGORITHMS = {algorithm.name: algorithm for algorithm in _CLASSES}


def as_algorithm(choice: str | AnyAlgorithm) -> AnyAlgorithm:
    """`choice` itself, or the algorithm of that name with its defaults."""
    if isinstance(choice, AnyAlgorithm):
        return choice
    if not isinstance(choice, str):
        raise InputError(
            f"algorithm is {choice!r}; give a name such as 'swap' or an instance such as MoeadLS()."
        )
    if choice not in ALGORITHMS:
        raise unknown_name("algorithm", choice, ALGORITHMS)
    return ALGORITHMS[choice]()
