"""Couplings over a grid of parameters, on the local cores or on an executor."""

import inspect
import os
import signal
import socket
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from contextlib import ExitStack, closing, contextmanager, nullcontext
from functools import cache
from threading import current_thread, main_thread
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from twistviz import _checks as check
from twistviz import _control
from twistviz._checks import Array
from twistviz.compute._couplings import couplings
from twistviz.compute._engines import cost
from twistviz.compute._methods import checked_method
from twistviz.compute._request import Request, checked_rtol
from twistviz.formats._files import as_path
from twistviz.model._bilayer import Bilayer
from twistviz.sweeps._checkpoint import Checkpoint
from twistviz.sweeps._dataset import to_dataset
from twistviz.sweeps._grid import Grid

if TYPE_CHECKING:
    import xarray

_MOST_SUBMITTED = 1024


def sweep(
    bilayer: Bilayer | Callable[..., Bilayer],
    ef: ArrayLike | None = None,
    theta_deg: ArrayLike | None = None,
    kT: ArrayLike = 0.01,
    *,
    delta: ArrayLike | None = None,
    delta_x: ArrayLike | None = None,
    delta_y: ArrayLike | None = None,
    delta_z: ArrayLike | None = None,
    rtol: float = 1e-5,
    method: str | None = None,
    gM: Any = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **parameters: Any,
) -> "xarray.Dataset":
    """J, D and P at every combination of the values given. Each list becomes an axis.

    Parameters
    ----------
    bilayer : Bilayer, or a function that returns one
        A function is called here, once for each combination of `parameters`.
    ef, theta_deg, kT, delta_x, delta_y, delta_z : number or list, optional
        Two energies as for `couplings`, θ in degrees, and Δ as lengths. θ and Δ default to the
        bilayer's own.
    delta : (3,) or (n, 3) array_like, optional
        A path of displacements, in place of the three separate axes.
    rtol, method, gM, progress
        As for `couplings`. A list of gM is an axis. If the function takes gM, it gets it.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        By default the local cores share the work. An executor's tasks use one thread each.
    checkpoint : path, optional
        Finished work is kept in this file, and the same call resumes from it.
    **parameters : numbers, strings or booleans, or lists of them
        Keyword arguments for the function.

    Returns
    -------
    xarray.Dataset
        `J`, `D` (by `component`), `P` (by `row` and `column`) and `error`, as in `Couplings`. Each
        has its `units` as an attribute.

    Examples
    --------
    >>> def rashba(t_ud):
    ...     return tv.Bilayer(tv.lattices.square(t_ud=t_ud), tv.lattices.square(t_ud=t_ud))
    >>> tv.sweep(rashba, ef=[0.1, 0.2], theta_deg=[9, 18], kT=0.1, t_ud=[0, 0.1]).J.dims
    ('t_ud', 'theta_deg', 'ef')
    """
    geometry = {
        "theta_deg": theta_deg, "delta": delta,
        "delta_x": delta_x, "delta_y": delta_y, "delta_z": delta_z,
    }  # fmt: skip
    if gM is not None and _takes_gM(bilayer, method):
        parameters["gM"], gM = gM, None
    grid, rtol = Grid(bilayer, parameters, geometry, kT, ef, gM), checked_rtol(rtol)
    smallest = None if gM is None else grid.axes["gM"].min()
    method = checked_method(grid.models[0], method, smallest).name
    if on_dask := hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if executor is not None:
        check.instance("executor", executor, Executor, "an Executor or a Dask client")

    # For each task and εf: J, D, P and the error.
    results, done = np.empty((grid.size, grid.ef.size, 14)), np.zeros(grid.size, bool)
    request = grid.request() | {"rtol": rtol, "method": method}
    with ExitStack() as resources:
        store = None
        if checkpoint is not None:
            store = resources.enter_context(closing(Checkpoint(as_path("checkpoint", checkpoint))))
            for task, values in store.resume(request, results.shape[1:]):
                results[task], done[task] = values, True

        def keep(task: int, values: Array) -> None:
            results[task] = values
            if store is not None:
                store.add(task, values)

        def arguments(task: int) -> tuple[Any, ...]:
            point = grid.point(task)
            options = {"rtol": rtol, "method": method, "gM": None if gM is None else point["gM"]}
            return grid.bilayer(task), grid.ef.ravel(), point, options

        tasks = np.flatnonzero(~done).tolist()
        resources.enter_context(_control.progress_bar(progress, "sweep"))
        if tasks and executor is None and method in ("exact", "projected"):
            first = Request(grid.bilayer(tasks[0]), grid.ef, grid.point(tasks[0])["kT"], rtol)
            _control.announce(lambda: len(tasks) * cost(first, method).seconds)
        with _control.stage(done.mean(), 1):
            if executor is not None:
                with _explaining_lost_scheduler(checkpoint) if on_dask else nullcontext():
                    _run_on(executor, tasks, arguments, keep)
            elif tasks:
                # Kept by the thread that finishes it, so nothing finished waits for its turn.
                for _ in _control.in_order(lambda t: keep(t, _compute(*arguments(t))), tasks, 256):
                    pass
    return to_dataset(grid, results, request)


def _takes_gM(source: Any, method: Any) -> bool:
    if not callable(source):
        return False
    arguments = inspect.signature(source).parameters
    takes_any = any(argument.kind is argument.VAR_KEYWORD for argument in arguments.values())
    return "gM" in arguments or (takes_any and method != "projected")


def _compute(bilayer: Bilayer, ef: Array, point: dict[str, Any], options: dict[str, Any]) -> Array:
    try:
        c = couplings(bilayer, ef, point["kT"], **options, progress=False)
    except ValueError as refusal:
        where = ", ".join(f"{name} = {value!r}" for name, value in point.items())
        raise ValueError(f"at {where}: {refusal}") from None
    return np.column_stack([c.J, c.D, c.P.reshape(-1, 9), c.error])


@contextmanager
def _explaining_lost_scheduler(checkpoint: object) -> Iterator[None]:
    """Dask cancels a client's tasks when it loses the scheduler, and then refuses new ones."""
    from distributed.client import ClosedClientError
    from distributed.comm import CommClosedError

    try:
        yield
    except (CancelledError, ClosedClientError, CommClosedError):
        resume = (
            "run the sweep again, with a checkpoint so that it can resume"
            if checkpoint is None
            else f"run the same sweep again to resume from {checkpoint}"
        )
        raise ConnectionError(
            f"the Dask scheduler was lost; once one is running, {resume}"
        ) from None


def _process_id() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


@cache
def _own_interrupt_handler(process: tuple[str, int]) -> Any:
    return signal.getsignal(signal.SIGINT)


@contextmanager
def _interruptible_during_task() -> Iterator[None]:
    """Ctrl-C reaches a pool's processes too, and an idle one would die with a traceback."""
    handler = _own_interrupt_handler(_process_id())
    if handler is not signal.default_int_handler or current_thread() is not main_thread():
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)


def _compute_on_worker(caller: tuple[str, int], *arguments: Any) -> Array:
    interrupts = nullcontext() if _process_id() == caller else _interruptible_during_task()
    with interrupts, _control.one_blas_thread, _control.controlled(threads=1):
        return _compute(*arguments)


def _run_on(
    executor: Executor,
    tasks: list[int],
    arguments: Callable[[int], tuple[Any, ...]],
    keep: Callable[[int, Array], None],
) -> None:
    running: dict[Future[Array], int] = {}
    waiting = deque(tasks)
    try:
        while waiting or running:
            for _ in range(min(len(waiting), _MOST_SUBMITTED - len(running), 32)):
                task = waiting.popleft()
                running[executor.submit(_compute_on_worker, _process_id(), *arguments(task))] = task
            wait(running, timeout=0.05, return_when=FIRST_COMPLETED)
            # What `wait` returns lacks a future that was cancelled before it began.
            for future in [future for future in running if future.done()]:
                keep(running.pop(future), future.result())
            _control.checkpoint(1 - (len(waiting) + len(running)) / len(tasks))
    finally:
        for future, task in running.items():
            if not future.cancel() and future.done() and future.exception() is None:
                keep(task, future.result())
