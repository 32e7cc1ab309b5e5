"""Chunks through the kernel, here or on a Dask cluster, and added up in a fixed order."""

import json
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from cosinfer.base import progress
from cosinfer.base.arrays import Floats, Ints
from cosinfer.base.checkpoint import Arrays, Checkpoint
from cosinfer.base.errors import InputError
from cosinfer.base.resources import cores
from cosinfer.budgets import kernel
from cosinfer.budgets.chunk import Chunk, Integral, Subtotal, Sums
from cosinfer.budgets.domain import Domain, Tally
from cosinfer.physics.gases import PICO

MAPS = "mean", "q05", "q50", "q95"


@dataclass(frozen=True)
class Totals:
    sums: Sums
    tally: Tally
    flux_maps: Floats  # pmol m-2 s-1, (MAPS, cells of the grid)
    area: Floats  # m2 of each cell to which its flux applies


class Pending(Protocol):
    def result(self) -> Integral: ...


class Cluster(Protocol):
    """What is used of Dask's client."""

    def submit(self, function: Callable[[Chunk], Integral], chunk: Chunk, /, *, pure: bool) -> Pending: ...
    def nthreads(self) -> Mapping[str, int]: ...
    def close(self) -> object: ...


class _Workers(NamedTuple):
    submit: Callable[[Chunk], Pending]
    window: int  # how many chunks to keep under way


def _connect(address: str) -> Cluster:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install cosinfer with its dask extra: pip install '.[dask]'."
        ) from None
    connect: Callable[..., Cluster] = Client
    try:
        return connect(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, or leave out --scheduler."
        ) from None


@contextmanager
def _workers(scheduler: str | Cluster | None) -> Iterator[_Workers]:
    if scheduler is None:
        pool = ThreadPoolExecutor(cores())
        try:
            yield _Workers(lambda chunk: pool.submit(kernel.integrate, chunk), cores() + 1)
        finally:
            pool.shutdown(cancel_futures=True)
        return
    client = _connect(scheduler) if isinstance(scheduler, str) else scheduler
    try:
        threads = max(sum(client.nthreads().values()), 1)
        # A chunk travels inside its task, so the scheduler can give it to another worker if one is lost.
        yield _Workers(lambda chunk: client.submit(kernel.integrate, chunk, pure=False), 2 * threads)
    finally:
        if client is not scheduler:
            client.close()


def _add_to(sums: Sums, more: Sums) -> None:
    for subtotal, values in more.items():
        sums[subtotal] = sums.get(subtotal, 0.0) + values


class _BlockSum:
    """One block's chunks, added up as they come back."""

    def __init__(self) -> None:
        self.tally = Tally()
        self.sums: Sums = {}
        self.ids: Ints = np.zeros(0, int)
        self.covered: Floats = np.zeros(0)  # m2 s
        self.net: Floats = np.zeros((1, 0))  # mol, (draws, cells)

    def add(self, ids: Ints, covered: Floats, pending: Pending) -> None:
        integral = pending.result()
        if not len(self.ids):
            self.ids, self.covered, self.net = ids, np.zeros(len(ids)), np.zeros_like(integral.net_by_cell)
        self.covered += covered
        self.net += integral.net_by_cell
        _add_to(self.sums, integral.sums)

    def finished(self, seconds: float) -> Arrays:
        """As a checkpoint keeps it. The rows of `maps` are `MAPS`, and then the area."""
        used = self.covered > 0
        flux = self.net[:, used] / self.covered[used] / PICO
        quantiles = np.quantile(flux, [0.05, 0.5, 0.95], axis=0)
        return {
            "names": np.array(json.dumps([list(self.sums), self.tally])),
            "sums": np.array(list(self.sums.values())),
            "ids": self.ids[used],
            "maps": np.vstack([flux.mean(axis=0), quantiles, self.covered[used] / seconds]),
        }


def add_up(domain: Domain, scheduler: str | Cluster | None, checkpoint: Checkpoint) -> Totals:
    sums: Sums = {}
    tally, maps = Tally(), np.full((len(MAPS) + 1, domain.n_cells), np.nan)
    # Results are taken in the order of submission, so that rounding does not depend on who finishes first.
    queue: deque[Callable[[], None]] = deque()

    def merge(finished: Arrays) -> None:
        keys, amounts = json.loads(str(finished["names"]))
        tally.add(amounts)
        maps[:, finished["ids"]] = finished["maps"]
        _add_to(sums, {Subtotal(*key): values for key, values in zip(keys, finished["sums"], strict=True)})
        tick(1)

    def close(number: int, block_sum: _BlockSum) -> None:
        finished = block_sum.finished(domain.timeline.seconds.sum())
        checkpoint.put(number, finished)
        merge(finished)

    with _workers(scheduler) as workers, progress.task("Summing", len(domain.blocks)) as tick:
        for number, block in enumerate(domain.blocks):
            if (saved := checkpoint.get(number)) is not None:
                queue.append(partial(merge, saved))
                continue
            block_sum = _BlockSum()
            for chunk in domain.chunks(block, block_sum.tally):
                queue.append(partial(block_sum.add, chunk.ids, chunk.covered, workers.submit(chunk)))
                while len(queue) > 2 * workers.window:
                    queue.popleft()()
            queue.append(partial(close, number, block_sum))
        while queue:
            queue.popleft()()
    return Totals(sums, tally, flux_maps=maps[:-1], area=maps[-1])
