"""What runs in a worker: a task in, the bytes of its shards out. A worker touches no file."""

import pickle
import sys
import time
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from mcsim.runner.replication import Job, Outcome, replicate
from mcsim.store.shards import Block, Shard, encode


@dataclass(frozen=True)
class Task:
    """Replications `first` to `last` of some methods in one scenario, by place in the plan."""

    scenario: int
    methods: tuple[int, ...]
    first: int
    last: int

    @property
    def size(self) -> int:
        return self.last - self.first + 1


@dataclass(frozen=True)
class Done:
    """`shards` and `tracebacks` go by method; of the errors, each method's first is kept."""

    task: Task
    seconds: float
    shards: list[tuple[int, Shard, bytes]]
    tracebacks: dict[int, str]


def pack(job: Job) -> bytes:
    """Users' own modules travel inside, so that workers need not be able to import them."""
    names = job.scenario.modules.union(*(method.modules for method in job.methods))
    modules = [sys.modules[name] for name in names if name in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(job)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


_unpack = lru_cache(maxsize=32)(pickle.loads)


def run_task(packed: bytes | Job, task: Task) -> Done:
    job = packed if isinstance(packed, Job) else _unpack(packed)
    started = time.perf_counter()
    with threadpool_limits(1):
        outcomes = [
            replicate(job, number, task.methods) for number in range(task.first, task.last + 1)
        ]
    return finish(job, task, outcomes, time.perf_counter() - started)


def finish(job: Job, task: Task, outcomes: Sequence[Sequence[Outcome]], seconds: float) -> Done:
    """From outcomes by replication and method."""
    shards, tracebacks = [], {}
    for index, series in zip(task.methods, zip(*outcomes, strict=True), strict=True):
        columns = {
            name: np.array([one.columns[name] for one in series]) for name in series[0].columns
        }
        block, name = Block(np.arange(task.first, task.last + 1), columns), job.methods[index].name
        messages = [one.message for one in series]
        for shard, content in encode(job.scenario.id, name, job.targets[index], block, messages):
            shards.append((index, shard, content))
        for error in [one.error for one in series if one.error is not None][:1]:
            tracebacks[index] = "".join(traceback.format_exception(error))
    return Done(task, seconds, shards, tracebacks)
