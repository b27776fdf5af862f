"""The processes of a `jax.distributed` job. They share a folder and exchange only a few words."""

import itertools
import logging
from collections.abc import Iterator
from contextlib import contextmanager

import jax

from orp3d_jax.errors import InputError

_PATIENCE_MS = 365 * 24 * 3600 * 1000  # a host that dies is noticed by JAX's heartbeat instead
_rounds = itertools.count()


def is_leader() -> bool:
    return jax.process_index() == 0


def exchange(message: str) -> list[str]:
    """Every host's `message`, once all have sent one."""
    if jax.process_count() == 1:
        return [message]
    # JAX's public barriers are collectives, which time out while one host works much longer than another.
    from jax._src.distributed import global_state

    store, prefix = global_state.client, f"orp3d/{next(_rounds)}"
    if store is None:
        raise InputError(
            "JAX sees several hosts but has no coordinator; call jax.distributed.initialize() first."
        )
    store.key_value_set(f"{prefix}/{jax.process_index()}", message)
    return [
        store.blocking_key_value_get(f"{prefix}/{host}", _PATIENCE_MS) for host in range(jax.process_count())
    ]


@contextmanager
def together() -> Iterator[None]:
    """A block that all hosts leave at once. If it fails on one it fails on all, so none waits for ever."""
    try:
        yield
    except Exception as error:
        if jax.process_count() > 1:  # the others may have hours of work left
            logging.getLogger(__name__).warning("%s Waiting for the other hosts to finish.", error)
        exchange(f"host {jax.process_index()}: {error}")
        raise
    if failures := [message for message in exchange("") if message]:
        raise InputError(failures[0])
