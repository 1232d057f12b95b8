"""Running named tasks on an executor, so that one failure loses nothing else."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, as_completed
from typing import Any

import cloudpickle
import loky

Tasks = Mapping[str, Callable[[], Any]]


def _call(payload: bytes) -> Any:
    return cloudpickle.loads(payload)()


def _outcomes(tasks: Tasks, executor: Any) -> Iterator[tuple[str, Any]]:
    futures = {}
    try:
        for name, task in tasks.items():
            try:
                # Sent as bytes, a lambda or a notebook's function works on any executor.
                futures[executor.submit(_call, cloudpickle.dumps(task))] = name
            except Exception as error:
                yield name, error
        for future in as_completed(list(futures)):
            name = futures.pop(future)
            try:
                outcome = future.result()
            except Exception as error:
                outcome = error
            yield name, outcome
    finally:
        for future in futures:
            future.cancel()


def _on_processes(tasks: Tasks, workers: int) -> Iterator[tuple[str, Any]]:
    pool = loky.ProcessPoolExecutor(workers)
    try:
        yield from _outcomes(tasks, pool)
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


def run_tasks(tasks: Tasks, executor: Any, workers: int | None) -> Iterator[tuple[str, Any]]:
    """Each task's name with its result or its exception, as they finish."""
    if executor is not None:
        yield from _outcomes(
            tasks,
            executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor,
        )
        return
    workers, left = workers or loky.cpu_count(), dict(tasks)
    while left:
        for name, outcome in _on_processes(dict(left), min(workers, len(left))):
            if not isinstance(outcome, BrokenExecutor):
                del left[name]
                yield name, outcome
        # A dead worker fails every waiting task. Those that were running get a pool each.
        for name in list(left)[:workers]:
            yield from _on_processes({name: left.pop(name)}, 1)
