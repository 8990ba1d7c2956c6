"""Look for signs that a run's replications are not independent, and store a warning if so."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mcsim.core.arrays import Floats
from mcsim.design.batched import BatchedProcess
from mcsim.runner.independence import wording
from mcsim.runner.independence.block_probes import probe_blocks
from mcsim.runner.independence.probes import (
    Memory,
    Randomness,
    differing_columns,
    probe_memory,
    probe_randomness,
)
from mcsim.runner.independence.reseeding import probe_reseeding
from mcsim.runner.independence.runs import runs_p_value
from mcsim.runner.resume.manifests import Place
from mcsim.runner.resume.stored_results import StoredResults
from mcsim.runner.workers.tasks import Done, RunTrials, Task
from mcsim.store.evidence import SAMPLE
from mcsim.store.inventory import Inventory

_FEWEST = 10  # new replications of a scenario that are worth checking
_SHARE_OF_TIME = 0.02  # of the run's, to spend on checking more than the fewest scenarios
_FEWEST_SCENARIOS = 3
_SECONDS_PER_CHECK = 0.006  # apart from the replications that it redoes
_QUICK_SECONDS = 0.002  # a replication this quick is redone along with its neighbours
_NEIGHBOURS = 7
_MOST_IN_RUNS_TEST = 1000
_SIGNIFICANT = 1e-10  # a correct study with 10,000 series is then warned once in 500,000 runs

logger = logging.getLogger("mcsim")


class _Dependence(NamedTuple):
    """A warning, and the series that it is about."""

    notice: str
    places: list[Place]


@dataclass
class _Computed:
    """What this run has computed of one scenario.

    `earliest` and `latest` are the finished tasks at its two ends. `checksums` holds a few of its
    samples' checksums, and has one member only if all the samples are the same.
    """

    earliest: Task
    latest: Task
    checksums: set[int]
    replications: int = 0
    seconds: float = 0.0

    @property
    def cost(self) -> float:
        """Seconds for one replication."""
        return self.seconds / self.replications


class IndependenceCheck:
    """Follows a run's tasks, and examines a user's code once they are all done."""

    def __init__(self, stored: StoredResults, run_trials: RunTrials) -> None:
        self._stored = stored
        self._jobs = stored.plan.jobs
        self._run_trials = run_trials
        self._computed: dict[int, _Computed] = {}
        self._earlier_notices: set[str] = set()

    def add_stored(self, inventory: Inventory) -> None:
        """Take note of the warning that an earlier run may have stored with a series."""
        if inventory.notice:
            self._earlier_notices.add(inventory.notice)

    def add(self, done: Done) -> None:
        """Take note of a finished task. One that crashed or hung must never be redone here."""
        if not done.shards or done.task.lost or self._jobs[done.task.scenario].built_in:
            return
        task = replace(done.task, last=done.last, seconds=math.inf, trial=True)
        computed = self._computed.setdefault(task.scenario, _Computed(task, task, set()))
        if task.first < computed.earliest.first:
            computed.earliest = task
        if task.last > computed.latest.last:
            computed.latest = task
        if len(computed.checksums) < 2:
            computed.checksums.update(done.checksum_range)
        computed.replications += done.size
        computed.seconds += done.seconds

    def conclude(self) -> None:
        """Store a warning with each dependent series, and tell the user of all that are stored."""
        scenarios = [
            scenario
            for scenario, computed in sorted(self._computed.items())
            if computed.replications >= _FEWEST
        ]
        sample = self._affordable(scenarios)
        if isinstance(self._jobs[0].scenario.process, BatchedProcess):
            found = self._faults_of_blocks(sample)
        else:
            found = self._same_samples(scenarios)
        found = found or self._reseeded(sample)
        found = found or self._carried_over(sample) or self._ordered(sample)
        for notice, places in found:
            for place in places:
                self._stored.folder.write_notice(self._stored.series[place], notice)
        for notice in sorted(self._earlier_notices | {each.notice for each in found}):
            logger.warning("%s", notice)

    def _affordable(self, scenarios: list[int]) -> list[int]:
        """Evenly spaced scenarios, as many as can be checked in a small share of the run's time."""
        if len(scenarios) <= _FEWEST_SCENARIOS:
            return scenarios
        computed = [self._computed[scenario] for scenario in scenarios]
        budget = _SHARE_OF_TIME * sum(each.seconds for each in computed)
        cost_of_check = _SECONDS_PER_CHECK + 2 * np.mean([each.cost for each in computed])
        count = min(max(int(budget / cost_of_check), _FEWEST_SCENARIOS), len(scenarios))
        return [scenarios[round(at)] for at in np.linspace(0, len(scenarios) - 1, count)]

    def _same_samples(self, scenarios: list[int]) -> list[_Dependence]:
        """The first sign: a process that gives every replication the same sample.

        That is innocent if it does draw from mcsim's generators, as for a very rare event. It is
        also innocent if the data are meant to be fixed, and it is the estimators that are random.
        """
        tasks = []
        for scenario in scenarios:
            computed = self._computed[scenario]
            if len(computed.checksums) == 1 and self._jobs[scenario].scenario.problem is None:
                task = computed.earliest
                tasks.append(replace(task, last=task.first, probe=probe_randomness))
        places = []
        for done in self._run_trials(tasks):
            of_scenario = self._places([done.task.scenario])
            if done.answer is Randomness.FIXES_ITS_SEED or (
                done.answer is Randomness.NONE_SEEN and any(map(self._is_constant, of_scenario))
            ):
                places += of_scenario
        return [_Dependence(wording.same_sample(self._process_name()), places)] if places else []

    def _faults_of_blocks(self, scenarios: list[int]) -> list[_Dependence]:
        """What stands in for the first sign in a batched study: see `block_probes`."""
        faults = self._probe_earliest(scenarios, probe_blocks)
        places = self._places(list(self._computed))
        if any(fault.repeats for fault in faults):
            return [_Dependence(wording.same_blocks(self._process_name()), places)]
        if any(fault.shares_a_draw for fault in faults):
            return [_Dependence(wording.shared_draw(self._process_name()), places)]
        found = []
        for method in sorted({method for fault in faults for method in fault.mixing}):
            of_method = [place for place in places if place.method == method]
            found.append(_Dependence(wording.mixing(self._estimator_name(method)), of_method))
        return found

    def _reseeded(self, scenarios: list[int]) -> list[_Dependence]:
        """A kin of the first sign: a constant seed that fixes only part of the noise."""
        faults = self._probe_earliest(scenarios, probe_reseeding)
        places = self._places(list(self._computed))
        if any(fault.in_process for fault in faults):
            return [_Dependence(wording.reseeds(self._process_name()), places)]
        found = []
        for method in sorted({method for fault in faults for method in fault.methods}):
            of_method = [place for place in places if place.method == method]
            found.append(_Dependence(wording.reseeds(self._estimator_name(method)), of_method))
        return found

    def _probe_earliest(self, scenarios: list[int], probe: Callable[..., Any]) -> list[Any]:
        """The faults that a probe finds at the start of each scenario's earliest task."""
        tasks = []
        for scenario in scenarios:
            task = self._computed[scenario].earliest
            tasks.append(replace(task, last=task.first, probe=probe))
        return [done.answer for done in self._run_trials(tasks) if done.answer]

    def _carried_over(self, scenarios: list[int]) -> list[_Dependence]:
        """The second sign: a replication that depends on those that were computed before it."""
        # The latest is redone before the earliest, so that each follows another than it did then.
        tasks = []
        for scenario in scenarios:
            computed = self._computed[scenario]
            if not self._jobs[scenario].scenario.repeatable:
                continue
            latest = computed.latest
            if latest.block_size > 1:  # redoing one replication would cost its whole block
                last_block = latest.block_of(latest.last)
                tasks.append(replace(latest, first=last_block.start))
                if computed.replications > latest.block_size:
                    tasks.append(replace(computed.earliest, last=computed.earliest.first))
                continue
            tasks.append(replace(latest, first=latest.last))
            if computed.cost < _QUICK_SECONDS and latest.size > 1:
                # A discrete estimate often agrees by chance, so redo more where that is cheap.
                first = max(latest.last - _NEIGHBOURS, latest.first)
                tasks.append(replace(latest, first=first, last=latest.last - 1))
            tasks.append(replace(computed.earliest, last=computed.earliest.first))

        # One suspect task for the process (None), and one for each estimator, is enough.
        suspects: dict[int | None, Task] = {}
        for done in self._run_trials(tasks):
            for culprit in self._differing_from_stored(done):
                suspects.setdefault(culprit, done.task)
        found = []
        for culprit, task in sorted(suspects.items(), key=lambda item: item[0] is not None):
            if dependence := self._confirm_memory(culprit, task):
                found.append(dependence)
                if culprit is None:
                    break  # the warning about the process covers every estimator
        return found

    def _differing_from_stored(self, done: Done) -> Iterator[int | None]:
        """The estimators whose redone results differ from the stored, or None for the samples."""
        for method, redone in done.records.items():
            place = Place(done.task.scenario, method)
            stored = self._stored.inventory(place).record_with(redone.first)
            if stored is None or done.task.lost:
                continue
            columns = differing_columns(stored, redone)
            if SAMPLE in columns:
                yield None
            elif columns and self._stored.series[place].repeatable:
                yield method

    def _confirm_memory(self, culprit: int | None, task: Task) -> _Dependence | None:
        """Tell code with a memory from code that draws on a generator that mcsim cannot seed.

        Both give other numbers than before. But the first changes a variable as it runs, or else
        has settled, and now repeats itself exactly. The second does neither.
        """
        if culprit is not None:
            task = replace(task, methods=(culprit,))
        memory = self._probe_memory(task)
        if memory and not memory.changed and _repeats(memory):
            # Discrete numbers may repeat by chance, so try again on many replications.
            computed = self._computed[task.scenario]
            count = int(np.clip(0.5 / computed.cost, _FEWEST, 200))
            safe = max(computed.earliest, computed.latest, key=lambda each: each.size)
            if computed.replications == computed.latest.last - computed.earliest.first + 1:
                safe = replace(computed.earliest, last=computed.latest.last)  # none crashed between
            longer = replace(task, first=safe.first, last=min(safe.first + count - 1, safe.last))
            memory = self._probe_memory(longer)
        if not memory or not (memory.changed or _repeats(memory)):
            return None

        subject = self._process_name() if culprit is None else self._estimator_name(culprit)
        notice = wording.carried_over(subject, memory.changed)
        places = self._places(list(self._computed))
        return _Dependence(notice, [each for each in places if culprit in (None, each.method)])

    def _probe_memory(self, task: Task) -> Memory | None:
        """None if the probe crashed or hung."""
        outcomes = list(self._run_trials([replace(task, probe=probe_memory)]))
        if any(done.task.lost for done in outcomes):
            return None
        return next((done.answer for done in outcomes if done.answer), None)

    def _ordered(self, scenarios: list[int]) -> list[_Dependence]:
        """The third sign, whatever its cause: estimates that are not in random order."""
        ordered: dict[int, list[Place]] = {}
        for place in self._places(scenarios):
            if not self._stored.series[place].repeatable:
                continue
            if runs_p_value(_first_estimates(self._stored.inventory(place))) < _SIGNIFICANT:
                ordered.setdefault(place.method, []).append(place)
        return [
            _Dependence(wording.ordered(self._estimator_name(method)), places)
            for method, places in ordered.items()
        ]

    def _is_constant(self, place: Place) -> bool:
        estimates = _first_estimates(self._stored.inventory(place))
        return len(estimates) > 1 and bool((estimates == estimates[0]).all())

    def _places(self, scenarios: Sequence[int]) -> list[Place]:
        """The series of these scenarios that this run added to."""
        places = []
        for scenario in scenarios:
            computed = self._computed[scenario]
            methods = sorted({*computed.earliest.methods, *computed.latest.methods})
            places += [Place(scenario, method) for method in methods]
        return places

    def _process_name(self) -> str:
        return f"the process {self._jobs[0].scenario.parameters['kind']}"

    def _estimator_name(self, method: int) -> str:
        return f"the estimator '{self._jobs[0].methods[method].name}'"


def _repeats(memory: Memory) -> bool:
    pairs = zip(memory.first.values(), memory.second.values(), strict=True)
    return not any(differing_columns(first, second) for first, second in pairs)


def _first_estimates(inventory: Inventory) -> Floats:
    """A series' first estimates of its first target, in order. A test gives its p-values."""
    parts: list[Floats] = []
    targets: list[str] = []
    for stretch in inventory.stretches:
        room = _MOST_IN_RUNS_TEST - sum(map(len, parts))
        if room == 0:
            break
        record = inventory.record(stretch.shard)
        targets = targets or record.reported(record.last)
        if stretch.failed or not targets or targets[0] not in record.targets:
            continue
        start = stretch.numbers.start - record.first
        rows = slice(start, start + min(room, len(stretch.numbers)))
        column = record.targets.index(targets[0])
        estimates = record.block.columns["lower"][rows, column]
        if "p" in record.block.columns:
            p_values = record.block.columns["p"][rows, column]
            estimates = np.where(np.isnan(estimates), p_values, estimates)
        parts.append(estimates)
    return np.concatenate(parts) if parts else np.empty(0)
