"""What a generation of MOEA/D-LS would cost an accelerator: loop trips, kernels and bytes. Needs no GPU.

python -m experiments.accelerator_cost

Trips are counted as the "vmap" schedule runs. A trip's kernels and bytes are what the compiled program
gains when that loop's body is written twice.
"""

import argparse
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
import numpy as np

import orp3d_jax as orp
from experiments.measuring import machine, print_table
from orp3d_jax.operators.schedule import SCHEDULES, Lockstep

# Assumptions of the projection, typical of a data-centre GPU.
KERNEL_SECONDS, BYTES_A_SECOND = 5e-6, 1e12
_READ_FOR_WRITTEN = 8  # what a kernel that looks rows up is taken to read of each table, at most


class Case(NamedTuple):
    kind: str
    sensors: int
    runs: int  # in the batch: a loop lasts as long as its slowest child
    generations: int


CASES = [
    Case("type1-small", 40, 64, 200),
    Case("type1-large", 100, 64, 200),
    Case("fine", 1000, 4, 50),
    Case("fine", 10_000, 1, 20),
]


class Watched(Lockstep):
    """The accelerator schedule with `wrap(number, step)` in place of the step of each loop."""

    def __init__(self, wrap: Callable[[int, Callable[[Any], Any]], Callable[[Any], Any]]) -> None:
        self._wrap, self._loops = wrap, 0

    def repeat(self, active: Callable[[Any], jax.Array], step: Callable[[Any], Any], state: Any) -> Any:
        self._loops += 1
        return super().repeat(active, self._wrap(self._loops, step), state)


def compile_generation(problem: Any, states: Any, schedule: Lockstep) -> Any:
    with patch.dict(SCHEDULES, vmap=schedule):
        step = jax.vmap(lambda problem, state: orp.MoeadLS().step(problem, state), (None, 0))
        return jax.jit(step).lower(problem, states).compile()


def mean_trips(problem: Any, states: Any, generations: int) -> dict[int, float]:
    """Trips a generation, for each loop."""
    trips: Counter[int] = Counter()

    def counted(loop: int, step: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def count_and_step(state: Any) -> Any:
            jax.debug.callback(lambda: trips.update([loop]))
            return step(state)

        return count_and_step

    generation = compile_generation(problem, states, Watched(counted))
    for _ in range(generations):
        states = jax.block_until_ready(generation(problem, states))
    jax.effects_barrier()
    return {loop: count / generations for loop, count in trips.items()}


def static_cost(problem: Any, states: Any, doubled: int | None) -> np.ndarray:
    """`count_kernels` for a generation in which each loop takes one trip, and the loop `doubled` two."""
    schedule = Watched(lambda loop, step: (lambda state: step(step(state))) if loop == doubled else step)
    return count_kernels(compile_generation(problem, states, schedule).as_text())


def count_kernels(hlo: str) -> np.ndarray:
    """[3] the kernels of an optimised program, the bytes that they move, and the bytes of plain copies.

    XLA's own cost analysis charges a look-up for its whole table, which would swamp everything else.
    """
    bodies = dict(re.findall(r"(?ms)^(?:ENTRY )?%(\S+) \([^\n]*\{\n(.*?)^}", hlo))
    fused = set(re.findall(r"calls=%([\w.-]+)", hlo))
    total = np.zeros(3)
    for body in (body for name, body in bodies.items() if name not in fused):
        size = {
            name: (1 if kind == "pred" else 4) * math.prod(map(int, re.findall(r"\d+", shape)))
            for name, kind, shape in re.findall(r"%(\S+) = (\w+)\[([\d,]*)\]", body)
        }
        for name, kind, operands, rest in re.findall(r"%(\S+) = \S+ (fusion|copy)\((.*?)\)(.*)", body):
            inside = "".join(bodies[called] for called in re.findall(r"calls=%([\w.-]+)", rest))
            read, written = [size.get(each, 0) for each in re.findall(r"%([\w.-]+)", operands)], size[name]
            if re.search(r"ROOT .* (scatter|dynamic-update-slice)\(", inside):  # in place
                read = [each for each in read if each < written]
                written = max(read, default=0)
            if re.search(r" (gather|dynamic-slice)\(", inside):  # reads some rows only
                read = [min(each, _READ_FOR_WRITTEN * written) for each in read]
            total += [1, written + sum(read), written * (kind == "copy")]
    return total


def row(case: Case) -> list[str]:
    algorithm = orp.MoeadLS()
    problem = algorithm.prepare(orp.generate(case.kind, sensors=case.sensors), "vmap")
    states = jax.jit(jax.vmap(algorithm.init, (None, 0)))(problem, np.arange(case.runs))
    trips, once = mean_trips(problem, states, case.generations), static_cost(problem, states, None)
    kernels, size, copied = once + sum(
        (count - 1) * (static_cost(problem, states, loop) - once) for loop, count in trips.items()
    )
    streaming = algorithm.generations * size / BYTES_A_SECOND
    batch = algorithm.generations * kernels * KERNEL_SECONDS + streaming
    measured = [f"{case.sensors:,}", str(case.runs), f"{sum(trips.values()):,.0f}", f"{kernels:,.0f}"]
    return [
        *measured,
        *(f"{each / case.runs / 1e6:,.2f}" for each in (size, copied)),
        f"{case.runs / batch:,.3g}",
        f"{case.runs / streaming:,.4g}",
    ]


def rows(quick: bool) -> Iterator[list[str]]:
    return map(row, [CASES[0]._replace(runs=2, generations=5)] if quick else CASES)


def main() -> None:
    parser = argparse.ArgumentParser(description="Count what an accelerator pays for in a generation.")
    parser.add_argument("--quick", action="store_true", help="one small case, to see that it works")
    quick = parser.parse_args().quick
    print(
        f"{machine()}\n"
        f"Projections assume {KERNEL_SECONDS * 1e6:g} µs a kernel and {BYTES_A_SECOND / 1e12:g} TB/s.\n"
    )
    head = ["Sensors", "Runs in the batch", "Trips", "Kernels", "MB a run", "Of which copies"]
    print_table([*head, "Projected runs/s", "Projected runs/s, large batch"], rows(quick))


if __name__ == "__main__":
    main()
