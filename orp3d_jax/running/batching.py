"""Cutting jobs into batches of one shape that fit the device."""

import os
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from orp3d_jax.algorithms.base import Algorithm
from orp3d_jax.operators.schedule import default_devices
from orp3d_jax.problem.device import bucket
from orp3d_jax.running import programs
from orp3d_jax.running.runs import Controls, Job

_CPU_STATE_BYTES, _CPU_RUNS = 2**20, 8  # a batch that stays in cache, yet makes Python's share small
_MEMORY_SHARE = 0.35  # of an accelerator for each of two batches in flight
_MOST_RUNS = 2**13  # on one device; more would only lengthen the wait for the slowest child


class Placement(NamedTuple):
    devices: list[jax.Device]
    schedule: str
    threads: int


class Row(NamedTuple):
    job: Job  # at most S seeds
    problem: Any  # its network as NumPy leaves


class Batch(NamedTuple):
    rows: list[Row]  # at most G
    shape: tuple[int, int]  # G, S

    @property
    def runs(self) -> int:
        """How many are real; the rest is filler."""
        return sum(len(row.job.seeds) for row in self.rows)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def place(algorithm: Algorithm, controls: Controls) -> Placement:
    """Where and how an algorithm runs, unless `controls` say otherwise."""
    on_cpu = algorithm.prefers_cpu and controls.schedule != "vmap"
    devices = jax.local_devices(backend="cpu") if on_cpu else default_devices()
    if devices[0].platform == "cpu":
        return Placement(
            devices, controls.schedule or "map", controls.threads or max(1, cores() // len(devices))
        )
    # Two threads let the host's work overlap the device's.
    return Placement(devices, controls.schedule or "vmap", controls.threads or 2)


def batches(
    algorithm: Algorithm, jobs: Sequence[Job], placement: Placement, batch_size: int | None
) -> Iterator[Batch]:
    """Batches that hold every seed of `jobs` once. Networks of one bucket share batches."""
    devices, schedule, threads = placement
    unfilled: dict[Any, Batch] = {}
    for job in jobs:
        problem = jax.device_get(algorithm.prepare(job.network, schedule))
        leaves, structure = jax.tree.flatten(problem)
        generation = job.resumed[0].generations if job.resumed else None
        kind = (structure, tuple(np.shape(leaf) for leaf in leaves), generation)
        if kind not in unfilled:
            capacity = batch_size or runs_that_fit(algorithm, problem, schedule, devices[0])
            unfilled[kind] = Batch([], _shape(jobs, capacity, schedule, len(devices), threads))
        rows, (most_rows, most_seeds) = unfilled[kind]
        first = 0
        while first < len(job.seeds):
            count = most_seeds
            if schedule == "map":  # filler is free here, so end on short rows: all cores finish together
                left = len(job.seeds) - first if job is jobs[-1] else 2**30
                count = min(count, -(-left // (2 * threads * len(devices))))
            part = slice(first, first := first + count)
            rows.append(Row(Job(job.network, job.seeds[part], job.resumed[part]), problem))
            if len(rows) == most_rows:
                yield Batch(rows.copy(), (most_rows, most_seeds))
                rows.clear()
    yield from (batch for batch in unfilled.values() if batch.rows)


def _shape(jobs: Sequence[Job], capacity: int, schedule: str, devices: int, threads: int) -> tuple[int, int]:
    """(G, S) with at most `capacity` runs on a device. Sizes come from a ladder, to compile seldom."""
    if schedule == "map":
        return devices, capacity
    runs_a_device = -(-sum(len(job.seeds) for job in jobs) // devices)
    seeds = min(capacity, bucket(min(runs_a_device, max(len(job.seeds) for job in jobs)), 1))
    rows_a_device = -(-sum(-(-len(job.seeds) // seeds) for job in jobs) // devices)
    return devices * min(capacity // seeds, bucket(rows_a_device, 1)), seeds


def runs_that_fit(algorithm: Algorithm, problem: Any, schedule: str, device: jax.Device) -> int:
    """How many runs one device takes at a time."""
    if device.platform == "cpu":
        state = _one_run(algorithm, problem, schedule, device)[1]
        size = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(state))
        return int(np.clip(_CPU_STATE_BYTES // size, 1, _CPU_RUNS))
    memory = (device.memory_stats() or {}).get("bytes_limit", 2**32)
    return int(
        np.clip(_MEMORY_SHARE * memory // bytes_of_a_run(algorithm, problem, schedule, device), 1, _MOST_RUNS)
    )


def bytes_of_a_run(algorithm: Algorithm, problem: Any, schedule: str, device: jax.Device) -> int:
    """What the compiler says that one run needs, its network and its working memory included."""
    problems, states = _one_run(algorithm, problem, schedule, device)
    where = {"schedule": schedule, "mesh": programs.mesh_of([device])}
    lowered = programs.advance.lower(algorithm, problems, states, np.ones((1, 1), bool), np.int32(1), **where)
    needs: Any = lowered.compile().memory_analysis()
    return needs.argument_size_in_bytes + needs.output_size_in_bytes + needs.temp_size_in_bytes


def _one_run(algorithm: Algorithm, problem: Any, schedule: str, device: jax.Device) -> tuple[Any, Any]:
    """The problems [1] and the shapes of the states [1, 1] of a batch of one run."""
    problems = jax.tree.map(lambda leaf: np.asarray(leaf)[None], problem)
    where = {"schedule": schedule, "mesh": programs.mesh_of([device])}
    return problems, programs.begin.eval_shape(
        algorithm, problems, np.zeros((1, 1), np.uint32), None, **where
    )
