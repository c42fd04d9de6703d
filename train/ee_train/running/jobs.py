"""A map over cores (joblib) or machines (Dask) that keeps finished pieces, so that an interrupted run resumes."""

import os
import sys
import threading
import time
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any, TypeVar

import joblib
from joblib.externals.loky.process_executor import TerminatedWorkerError
from threadpoolctl import threadpool_limits

from ee_gym.errors import InputError, check_integer
from ee_train.running.progress import Progress, note
from ee_train.running.store import Store, source_digest

Argument = TypeVar("Argument")
Batch = dict[int, Any]  # arguments, or their results, by position

_ATTEMPTS = 3
_CONNECT_TIMEOUT_S = 15
_WATCH_INTERVAL_S = 0.5
_THREAD_SETTINGS = ("EE_GYM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_ONE_JOB_A_PROCESS = threading.RLock()  # thread limits and the current folder belong to the whole process


class WorkerLostError(ChildProcessError):
    """Workers kept dying on the same work."""

    def __init__(self) -> None:
        super().__init__(
            "Workers kept dying, perhaps out of memory. Finished pieces are kept: run the command again to resume."
        )


def run_jobs(
    function: Callable[[Argument], Any],
    arguments: Iterable[Argument],
    *,
    n_jobs: int | None = None,
    scheduler: str | None = None,
    store: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    together: Callable[[Argument], Hashable] | None = None,
    keep: Callable[[Any], bool] = lambda result: True,
    lasting: Callable[[Argument], bool] = lambda argument: True,
    stays_here: Callable[[Argument], bool] = lambda argument: False,
    noun: str = "pieces",
    warm_ups: Sequence[Callable[[], object]] = (),
) -> list[Any]:
    """Return `[function(argument) for argument in arguments]`, each call on one thread.

    Args:
        function: defined at the top of a module. It may run twice if a worker is lost.
        arguments: picklable. With a store, an argument must hold all that its result depends on, ee-gym aside.
        n_jobs: worker processes; by default one a core. With 1 the work stays in this process.
        scheduler: the address of a Dask scheduler, whose workers then do the work.
        store: a folder in which to keep results, which must be JSON values.
        progress: called with (done, total).
        together: arguments on which it agrees go to one worker, in order, and so share that process's caches.
        keep: whether a result may be kept; a failure is better tried again.
        lasting: whether an argument's result may be kept and reused; not if it runs a user's code.
        stays_here: whether an argument must run in this process. It need not be picklable, and its result is not kept.
        noun: what to call the results, in the note that some are reused.
        warm_ups: run side by side before local workers start, to fill a cache on disk that all of them need.
    """
    n_jobs = joblib.cpu_count() if n_jobs is None else check_integer("The number of jobs", n_jobs, 1)
    listed = list(arguments)
    kept = None if store is None else Store(store, function)
    storable = {position: argument for position, argument in enumerate(listed) if lasting(argument)}
    results = {} if kept is None else _load_finished(kept, storable)
    if results:
        note(f"Reusing {len(results)} of {len(listed)} {noun} from an earlier run.")

    def unfinished() -> list[Batch]:
        batches: dict[Hashable, Batch] = {}
        for position, argument in enumerate(listed):
            if position not in results:
                batches.setdefault(together(argument) if together else position, {})[position] = argument
        return list(batches.values())

    if progress:
        progress(len(results), len(listed))
    for position, argument in enumerate(listed):
        if stays_here(argument):
            results |= _run_batch(function, {position: argument})
            if progress:
                progress(len(results), len(listed))
    if unfinished():
        if scheduler:
            run = _on_cluster(function, unfinished(), scheduler)
        else:
            run = _on_cores(function, unfinished, n_jobs, warm_ups)
        with closing(run):
            for finished in run:
                results |= finished
                for position, result in finished.items():
                    if kept and position in storable and keep(result):
                        kept.save(listed[position], result)
                if progress:
                    progress(len(results), len(listed))
    return [results[position] for position in range(len(listed))]


def _load_finished(kept: Store, arguments: Batch) -> Batch:
    results = {}
    for position, argument in arguments.items():
        with suppress(KeyError):
            results[position] = kept.load(argument)
    return results


def _on_cores(
    function: Any, unfinished: Callable[[], list[Batch]], n_jobs: int, warm_ups: Sequence[Callable[[], object]]
) -> Generator[Batch, None, None]:
    if n_jobs == 1 or len(unfinished()) == 1:
        for batch in unfinished():
            yield from (_run_batch(function, {position: argument}) for position, argument in batch.items())
        return
    for _ in range(_ATTEMPTS):
        batches = unfinished()
        with joblib.parallel_config("loky", inner_max_num_threads=1, initializer=_die_with, initargs=(os.getpid(),)):
            pool = joblib.Parallel(max(2, min(n_jobs, len(batches))), batch_size=1, return_as="generator_unordered")
        try:
            list(pool(joblib.delayed(warm_up)() for warm_up in warm_ups))
            yield from pool(joblib.delayed(_run_batch)(function, batch) for batch in batches)
            return
        except TerminatedWorkerError:
            note("A worker died.")
    raise WorkerLostError


def _die_with(parent: int) -> None:
    """End this worker once its command is killed. It would hold the command's pipes, and write beside a resumed run."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_INTERVAL_S)
        os._exit(1)

    if os.name == "posix":  # elsewhere an orphan keeps its parent's id, and a launcher may stand in between
        threading.Thread(target=watch, daemon=True).start()


def _on_cluster(function: Any, batches: list[Batch], scheduler: str) -> Generator[Batch, None, None]:
    try:
        import distributed
    except ImportError as error:
        raise InputError('--scheduler needs Dask: run pip install ".[cluster]" in the ee-gym checkout.') from error
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler!r}: {error}") from error
    with client:
        if not client.nthreads():
            note(f"Waiting for workers to join {scheduler}.")
        futures = [client.submit(_run_remote, function, batch, source_digest(), pure=False) for batch in batches]
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
        except distributed.KilledWorker as error:
            raise WorkerLostError from error


def _run_remote(function: Any, batch: Batch, expected_source: str) -> Batch:
    if source_digest() != expected_source:
        raise InputError("A Dask worker runs other ee-gym code than this command: install the same and restart it.")
    return _run_batch(function, batch)


def _run_batch(function: Any, batch: Batch) -> Batch:
    with _ONE_JOB_A_PROCESS, _one_thread():
        return {position: function(argument) for position, argument in batch.items()}


@contextmanager
def _one_thread() -> Iterator[None]:
    """Hold the libraries already loaded to one thread, and through the environment those loaded later."""
    before = {name: os.environ[name] for name in _THREAD_SETTINGS if name in os.environ}
    os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))
    torch = sys.modules.get("torch")
    torch_threads = torch.get_num_threads() if torch else 1
    try:
        with threadpool_limits(1):
            if torch:
                torch.set_num_threads(1)
            yield
    finally:
        if torch:
            torch.set_num_threads(torch_threads)
        for name in _THREAD_SETTINGS:
            os.environ.pop(name, None)
        os.environ.update(before)
