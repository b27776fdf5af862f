"""The progress bar: runs a second and time left, on standard error."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_SECONDS = 2  # shorter work shows no bar
_LAYOUT = "{desc}{percentage:3.0f}%|{bar}| {n:,.0f}/{total:,} runs, {rate_noinv_fmt}, {remaining} left"


@contextmanager
def progress_bar(runs: int, shown: bool | None, done: int = 0) -> Iterator[Callable[[float], None]]:
    """A function that any thread may tell of further runs. With `shown` None, only a terminal gets a bar."""
    if shown is not None and not shown:
        yield lambda more: None
        return
    from tqdm import tqdm

    lock = threading.Lock()
    timing = {"disable": None, "delay": _QUIET_SECONDS, "leave": False} if shown is None else {}
    with tqdm(total=runs, initial=done, unit=" runs", bar_format=_LAYOUT, smoothing=0.05, **timing) as bar:

        def update(more: float) -> None:
            with lock:
                bar.update(min(more, runs - bar.n))

        yield update
