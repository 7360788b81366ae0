"""The active Dask scheduler: what it has to work with, and how to hand it work."""

import asyncio
import copy
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from operator import call
from typing import Any, TypeVar, cast

import dask
import dask.array as da
import dask.base
import dask.local
import dask.system
import dask.threaded
import numpy as np
from dask.array.core import slices_from_chunks
from dask.core import flatten
from dask.delayed import delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from xglmm._messages import Message, UnmixingWarning, warn

# Dask spills at 60% of a worker's limit. Half a machine is a judgement: it has other uses.
_SHARE_OF_WORKER, _SHARE_OF_MACHINE = 0.6, 0.5
_NOMINAL_MEMORY = 2 * 2**30  # a judgement: what a thread has on most machines

Part = TypeVar("Part")

_serial = ContextVar("serial", default=False)


@contextmanager
def serially() -> Iterator[None]:
    """Keep a run in the calling thread, for when it is itself a task."""
    token = _serial.set(True)
    try:
        yield
    finally:
        _serial.reset(token)


def warn_the_client(messages: Sequence[Message]) -> None:
    """From a task. A worker's own warnings would only reach its log."""
    for message in messages:
        if _on_worker():
            sys.modules["distributed"].warn(UnmixingWarning(message))
        else:
            warn(message)


def _on_worker() -> bool:
    """Whether this is a task of a cluster. One that waited on tasks would hold their thread."""
    worker = sys.modules.get("distributed.worker")
    return worker is not None and hasattr(worker.thread_state, "execution_state")


@dataclass(frozen=True)
class Scheduler:
    threads: int
    # The bytes that each thread's arrays may take.
    memory_per_thread: int
    client: Any = None

    @classmethod
    def active(cls, memory_limit: int | None = None) -> "Scheduler":
        if _on_worker():
            return cls(1, memory_limit or _share_of_this_worker())
        get = dask.local.get_sync if _serial.get() else dask.base.get_scheduler()
        client = getattr(get, "__self__", None)
        if "distributed" in sys.modules and isinstance(client, sys.modules["distributed"].Client):
            threads, memory = _measure_cluster(client)
            if memory_limit is not None:
                memory = min(memory, memory_limit // threads)
            return cls(threads, memory, client)
        threads = dask.config.get("num_workers", None) or dask.system.CPU_COUNT
        threads = 1 if get is dask.local.get_sync else threads
        memory = memory_limit or int(_SHARE_OF_MACHINE * _machine_memory())
        return cls(threads, memory // threads)

    @classmethod
    def nominal(cls, memory_limit: int | None = None) -> "Scheduler":
        """For a graph that may run anywhere. A limit is shared among the active one's threads."""
        return cls.active(memory_limit) if memory_limit else cls(1, _NOMINAL_MEMORY)

    def with_at_least(self, memory_per_thread: int) -> "Scheduler":
        """With fewer threads if that gives each enough. A cluster's are not ours to choose."""
        if self.client is not None:
            return self
        memory = self.threads * self.memory_per_thread
        threads = max(1, min(self.threads, memory // memory_per_thread))
        return Scheduler(threads, memory // threads)

    def persist(self, *collections: Any, optimise: bool = False) -> tuple[Any, ...]:
        """On a cluster this returns at once. The engine's own graphs need no optimising."""
        if self.client is not None:
            # Let the scheduler hear of released futures first, so that their memory is free.
            self.client.sync(asyncio.sleep, 0)
        return dask.persist(*collections, optimize_graph=optimise, **self._options)

    def spread_over_workers(self, array: da.Array) -> da.Array:
        """`array`, with its blocks shared out in order among the threads of a cluster.

        Tasks follow their inputs, so blocks that start on one worker keep the whole run there.
        """
        workers = self.client.nthreads() if self.client and array.npartitions > 1 else {}
        if len(workers) < 2:
            return array
        slots = [worker for worker in sorted(workers) for _ in range(workers[worker])]
        keys = list(flatten(array.__dask_keys__()))
        placement = {key: [slots[i * len(slots) // len(keys)]] for i, key in enumerate(keys)}
        layer = copy.copy(array.dask.layers[array.name])
        preference = {"workers": placement.get, "allow_other_workers": True}
        layer.annotations = (layer.annotations or {}) | preference
        graph = HighLevelGraph({**array.dask.layers, array.name: layer}, array.dask.dependencies)
        return da.Array(graph, array.name, array.chunks, meta=array._meta)

    def compute(self, *collections: Any, optimise: bool = False) -> tuple[Any, ...]:
        return dask.compute(*collections, optimize_graph=optimise, **self._options)

    def load(self, *arrays: da.Array) -> list[np.ndarray]:
        """Their values, in C order. On threads, each task copies its own block into place."""
        if self.client is not None:
            return [np.ascontiguousarray(values) for values in self.compute(*arrays)]
        loaded = [np.empty(array.shape, array.dtype) for array in arrays]
        name = f"load-{uuid.uuid4().hex}"
        tasks: dict[Any, Task] = {}
        for array, values in zip(arrays, loaded, strict=True):
            places = zip(
                flatten(array.__dask_keys__()), slices_from_chunks(array.chunks), strict=True
            )
            for block, place in places:
                key = name, len(tasks)
                tasks[key] = Task(key, values.__setitem__, place, TaskRef(block))
        graph = HighLevelGraph.from_collections(name, tasks, cast(Any, arrays))
        self._get(dict(graph), list(tasks))
        return loaded

    def compute_blocks(
        self, array: da.Array, positions: Sequence[tuple[int, ...]], on_block: Callable[[], Any]
    ) -> list[Any]:
        """These blocks of `array`, not joined. `on_block` is called as each is finished."""
        keys = [(array.name, *position) for position in positions]
        if not keys:
            return []
        graph = array.dask.cull(set(keys))
        if self.client is None:

            def after_task(key: Any, *_: Any) -> None:
                if key[0] == array.name:
                    on_block()

            callbacks = [(None, None, None, after_task, None)]
            return list(self._get(dict(graph), keys, callbacks=callbacks))
        from distributed import as_completed

        # Dask computes anew all that a client holds when its worker dies, so each future is let go
        # as soon as its value is here.
        waiting = {one.key: one for one in self.client.get(graph, keys, sync=False)}
        finished = as_completed(waiting.values(), loop=self.client.loop)
        values: dict[Any, Any] = {}
        try:
            for batch in finished.batches():
                for future, value in zip(batch, self.client.gather(batch), strict=True):
                    values[future.key] = value
                    waiting.pop(future.key).release()
                    on_block()
        except BaseException:
            self.client.cancel(list(waiting.values()))
            raise
        return [values[key] for key in keys]

    def reduce(
        self,
        name: str,
        arrays: Sequence[da.Array],
        on_block: Callable[[np.ndarray, tuple[int, ...]], Part],
        merge: Callable[[Sequence[Part]], Part],
    ) -> Part:
        """Merge what `on_block` makes of each block, given its array's number and its corner."""
        name = f"{name}-{uuid.uuid4().hex}"
        shared = delayed(on_block, name=f"setting-{name}", traverse=False)
        parts: list[Any] = []
        for number, array in enumerate(arrays):
            blocks = zip(array.to_delayed().flat, slices_from_chunks(array.chunks), strict=True)
            for block, spans in blocks:
                corner = number, *(span.start for span in spans)
                parts.append(delayed(call)(shared, block, corner, dask_key_name=(name, len(parts))))
        # By twos, since a part waits in memory for each unfinished merge.
        while len(parts) > 1:
            parts = [
                delayed(merge)(parts[at : at + 2], dask_key_name=(f"merge-{name}", len(parts), at))
                for at in range(0, len(parts), 2)
            ]
        return self.compute(parts[0], optimise=True)[0]

    def fetch(self, small: Any) -> Any:
        """The values of a Dask array. Those of one persisted block take no new graph to get."""
        if self.client is not None and small.npartitions == len(small.dask) == 1:
            for future in self.client.futures_of(small):
                return future.result()
        return self.compute(small)[0]

    def everywhere(self, function: Callable[[], Any]) -> list[Any]:
        """Call `function` in each process that runs tasks. A worker that dies is ignored."""
        if self.client is None:
            return [function()]
        return list(self.client.run(function, on_error="ignore").values())

    def _get(self, graph: dict, keys: list, **options: Any) -> Any:
        get = dask.local.get_sync if self.threads == 1 else dask.threaded.get
        return get(graph, keys, num_workers=self.threads, **options)

    @property
    def _options(self) -> dict[str, Any]:
        if self.client is not None:
            return {"scheduler": self.client}
        return {"scheduler": "sync"} if self.threads == 1 else {"num_workers": self.threads}


def _machine_memory() -> int:
    from distributed.system import MEMORY_LIMIT  # heeds a container's limit

    return MEMORY_LIMIT


def _share_of_this_worker() -> int:
    from distributed import get_worker

    worker = get_worker()
    limit = worker.memory_manager.memory_limit or _machine_memory()
    return int(_SHARE_OF_WORKER * limit / worker.state.nthreads)


def _measure_cluster(client: Any) -> tuple[int, int]:
    """Its threads, and the memory of a thread on its tightest worker."""
    if not client.nthreads():
        warn("The cluster has no worker yet. The run starts when one joins.")
        client.submit(int, pure=False).result()  # a task makes an adaptive cluster grow
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    threads = sum(worker["nthreads"] for worker in workers)
    shares = [
        _SHARE_OF_WORKER * worker["memory_limit"] / worker["nthreads"]
        if worker["memory_limit"]
        else _SHARE_OF_MACHINE * _machine_memory() / threads
        for worker in workers
    ]
    return threads, int(min(shares))
