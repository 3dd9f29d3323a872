"""Computes a study's trials with the run's own theory, beside any other jobs that do so."""

import contextlib
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from layg._core.errors import ModelError
from layg._core.records import Evaluation
from layg._exact.caller import Caller
from layg._exact.calls import Counts
from layg._exact.flight import Flight
from layg._exact.trial import Entry
from layg._model.chain import keep_stages
from layg._model.rehearsal import try_forms
from layg._model.split import require_theory
from layg._parallel.threads import within_quota
from layg._parallel.workers import Workers
from layg._results.resuming.claim import Claimed, claim
from layg._run.desk import Desk, Told
from layg._run.recheck import failure_streak
from layg._run.stopping import ending_despite, naming_calls, orderly_termination
from layg._store.log import FOLDER


def work(
    desk: Desk,
    entries: Sequence[Entry],
    workers: Workers | None,
    report: Callable[[Entry, Evaluation | None], None],
) -> None:
    """Each result is stored as it comes. A trial that another job has, or has done, gets None."""
    model, lock = desk.model, threading.Lock()
    require_theory(model.likelihood)
    theory, flight = desk.theory(lenient=True), Flight(None, len(model.slow))
    assert desk.trials.index
    keep_stages(model.likelihood, desk.trials.index.folder)
    longest, worked = desk.trials.index.longest, desk.trials.index.latest

    def is_open(entry: Entry) -> bool:
        with lock:
            desk.refresh()
            return desk.trials.status(entry) in ("out", "given up")

    def compute(entry: Entry) -> None:
        result = None
        name = f"work-{entry.id}"
        with contextlib.suppress(Claimed), claim(desk.folder / FOLDER, name) as after_a_death:
            if is_open(entry):
                # The point may be what killed that job, and must not do so again.
                result = caller.isolate(entry.slow, longest) if after_a_death else None
                result = result or caller(entry.slow)
                if is_open(entry) or result.output is not None:
                    with lock:
                        desk.store([Told(entry, result, theory.structure)], computed=True)
        with lock:
            report(entry, result)
            try_forms(model)

    with contextlib.ExitStack() as stack:
        stack.enter_context(orderly_termination())
        timeout = workers.timeout if workers else None
        running = stack.enter_context(naming_calls(model.slow_names, timeout, alone=True))
        if not workers:
            stack.enter_context(within_quota())
        threads = stack.enter_context(ThreadPoolExecutor(workers.count)) if workers else None
        caller = Caller(model.theory, theory, Counts(), workers, flight, running, dispatch=False)
        caller.worked = worked
        stack.enter_context(ending_despite(caller.busy))
        stack.callback(caller.close)
        stack.enter_context(flight.watching())
        try:
            list((threads.map if threads else map)(compute, entries))
        except ModelError:  # an outage, whose failures say nothing of their points
            with lock:
                desk.refresh()
                desk.trials.void(failure_streak(desk.trials))
            raise
