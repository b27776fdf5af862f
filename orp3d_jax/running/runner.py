"""Running jobs: batches on the devices in chunks of generations, or host algorithms run by run."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.sharding import NamedSharding

from orp3d_jax.algorithms.archive import archive_front
from orp3d_jax.algorithms.base import Algorithm, HostAlgorithm, Stop
from orp3d_jax.algorithms.names import AnyAlgorithm
from orp3d_jax.problem.device import padded_sizes
from orp3d_jax.problem.front import Front, best_of
from orp3d_jax.problem.network import Network
from orp3d_jax.problem.ordering import plans_to_device
from orp3d_jax.running import programs
from orp3d_jax.running.batching import Batch, Placement, batches, cores, place
from orp3d_jax.running.runs import Controls, Job, Run, TimeShares, in_threads

_CHUNK_SECONDS = 0.25  # between looks at the clock, the progress bar and Ctrl-C
_CHUNK_GROWTH = 16
_START_PLANS = 64  # a warm start is stretched or thinned to this many plans, so that it compiles once


def run_jobs(algorithm: AnyAlgorithm, jobs: Sequence[Job], controls: Controls) -> Iterator[list[Run]]:
    """The runs of `jobs`, a few at a time and in no order. Runs that a stop prevents are left out."""
    total = sum(len(job.seeds) for job in jobs)
    if isinstance(algorithm, HostAlgorithm):
        threads = controls.threads or cores()
        shares = TimeShares(controls.stop, total, threads)
        seeds = ((job.network, int(seed)) for job in jobs for seed in job.seeds)
        tasks = (partial(_run_on_host, algorithm, network, seed, controls, shares) for network, seed in seeds)
    else:
        placement = place(algorithm, controls)
        threads = placement.threads
        runner = _DeviceRunner(algorithm, controls, placement, TimeShares(controls.stop, total, threads))
        tasks = (
            partial(runner.run, batch) for batch in batches(algorithm, jobs, placement, controls.batch_size)
        )
    return in_threads(_until_stopped(tasks, controls.stop), threads, controls.stop)


def _until_stopped(tasks: Iterator[Any], stop: Stop) -> Iterator[Any]:
    for task in tasks:
        yield task
        if stop.now():
            return


def _run_on_host(
    algorithm: HostAlgorithm, network: Network, seed: int, controls: Controls, shares: TimeShares
) -> list[Run]:
    if (stop := shares.take(1)) is None:
        return []
    began, start, undisturbed = time.perf_counter(), controls.start, True
    if (opening := algorithm.head_start()) is not None:
        alone = Controls(controls.schedule, threads=1, start=start, stop=stop.share(0.5))
        [[run]] = run_jobs(opening, [Job(network, np.array([seed], np.uint32))], alone)
        start, undisturbed = run.front, run.complete
    front = _no_worse_than(start, algorithm.run(network, seed, start, stop))
    controls.progress(1)
    complete = bool(front.proven.all() or undisturbed) and not stop.now()
    return [Run(network, seed, front, complete=complete, seconds=time.perf_counter() - began)]


def _no_worse_than(start: Front | None, front: Front) -> Front:
    return front if start is None else best_of([front, start])


class _DeviceRunner:
    """Takes batches from their first generation to their last. Several threads may call `run`."""

    def __init__(self, algorithm: Algorithm, controls: Controls, placement: Placement, shares: TimeShares):
        self._algorithm, self._controls, self._shares = algorithm, controls, shares
        self._where: dict[str, Any] = {
            "schedule": placement.schedule,
            "mesh": programs.mesh_of(placement.devices),
        }
        self._sharding = NamedSharding(self._where["mesh"], programs.ROWS)
        self._placed: tuple[list[Any], Any] = ([], None)  # the last batch's problems, on host and device
        self._chunk: dict[Any, int] = {}  # generations that take about _CHUNK_SECONDS, by size of network

    def run(self, batch: Batch) -> list[Run]:
        count = sum(len(row.job.seeds) for row in batch.rows)
        if (stop := self._shares.take(count)) is None:
            return []
        controls, last = self._controls, self._algorithm.generations
        began = saved = time.perf_counter()
        problems, live = self._problems(batch), _grid(batch, lambda job: np.ones(len(job.seeds), bool), False)
        states, done, histories = self._resume_or_begin(batch, problems)
        finished, pace = False, padded_sizes(batch.rows[0].job.network)

        def runs(with_state: bool) -> list[Run]:
            progress = {"generations": last if finished else done, "complete": finished or done == last}
            progress["seconds"] = (time.perf_counter() - began) / count
            return [
                replace(run, history=dict(history), **progress)
                for run, history in zip(self._read(batch, states, with_state), histories, strict=True)
            ]

        while True:
            if due := [at for at in controls.record if at == done or (finished and at > done)]:
                for run, history in zip(self._read(batch, states, False), histories, strict=True):
                    history.update(dict.fromkeys(due, run.front))
            if finished or done == last or stop.now():
                return runs(with_state=controls.snapshot is not None)
            if controls.snapshot and time.perf_counter() - saved >= controls.snapshot_seconds:
                controls.snapshot(runs(with_state=True))
                saved = time.perf_counter()
            chunk = self._chunk.get(pace, 1)
            steps = min(chunk, min(at for at in (*controls.record, last) if at > done) - done)
            tick = time.perf_counter()
            states, idle = programs.advance(
                self._algorithm, problems, states, live, np.int32(steps), **self._where
            )
            finished = bool(np.asarray(idle)[live].all())
            affordable = steps * min(_CHUNK_SECONDS, stop.seconds_left()) / (time.perf_counter() - tick)
            self._chunk[pace] = int(np.clip(affordable, 1, min(_CHUNK_GROWTH * chunk, 2**30)))
            controls.progress(count * ((last - done) if finished else steps) / last)
            done += steps

    def _problems(self, batch: Batch) -> Any:
        """The rows' problems [G] on the devices. Rows of filler repeat the last."""
        wanted = [batch.rows[min(row, len(batch.rows) - 1)].problem for row in range(batch.shape[0])]
        held, placed = self._placed
        if list(map(id, held)) != list(map(id, wanted)):
            placed = jax.device_put(jax.tree.map(lambda *leaves: np.stack(leaves), *wanted), self._sharding)
            self._placed = wanted, placed
        return placed

    def _resume_or_begin(self, batch: Batch, problems: Any) -> tuple[Any, int, list[dict[int, Front]]]:
        """States [G, S], the generations that they have done, and each real run's history."""
        first = batch.rows[0].job
        seeds = _grid(batch, lambda job: job.seeds)
        start = None if self._controls.start is None else _start_plans(first.network, self._controls.start)
        states = programs.begin(self._algorithm, problems, seeds, start, **self._where)
        if not first.resumed:
            return states, 0, [{} for row in batch.rows for _ in row.job.seeds]
        leaves = [
            _grid(batch, lambda job, leaf=leaf: np.stack([(run.state or [])[leaf] for run in job.resumed]))
            for leaf in range(len(jax.tree.leaves(states)))
        ]
        states = jax.tree.map(
            lambda saved, fresh: jax.device_put(saved, fresh.sharding),
            jax.tree.unflatten(jax.tree.structure(states), leaves),
            states,
        )
        return (
            states,
            first.resumed[0].generations,
            [dict(run.history) for row in batch.rows for run in row.job.resumed],
        )

    def _read(self, batch: Batch, states: Any, with_state: bool) -> list[Run]:
        """The real runs of a batch, with their fronts."""
        archives = [np.asarray(column) for column in states.archive]
        leaves = jax.device_get(jax.tree.leaves(states)) if with_state else None
        runs = []
        for g, (job, _) in enumerate(batch.rows):
            for s, seed in enumerate(job.seeds):
                front = archive_front(
                    job.network, type(states.archive)(*(column[g, s] for column in archives))
                )
                state = leaves and [np.array(leaf[g, s]) for leaf in leaves]
                runs.append(
                    Run(job.network, int(seed), _no_worse_than(self._controls.start, front), state=state)
                )
        return runs


def _grid(batch: Batch, values_of: Any, filler: Any = None) -> np.ndarray:
    """[G, S, ...] from each row's `values_of(job)` [≤ S, ...]; gaps hold `filler`, or the first value."""
    rows = [values_of(row.job) for row in batch.rows]
    grid = np.empty((*batch.shape, *rows[0].shape[1:]), rows[0].dtype)
    grid[:] = rows[0][0] if filler is None else filler
    for g, values in enumerate(rows):
        grid[g, : len(values)] = values
    return grid


def _start_plans(network: Network, start: Front) -> np.ndarray:
    """[K, N] plans spread evenly over `start`, lowest energy first."""
    chosen = start.assignments[np.linspace(len(start) - 1, 0, _START_PLANS).round().astype(int)]
    return np.pad(
        plans_to_device(network, chosen), ((0, 0), (0, padded_sizes(network)[0] - network.n_sensors))
    )
