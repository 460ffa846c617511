"""One kernel for each visitor: started ahead of them, counted, and ended when they go."""

import asyncio
import os
import sys
import time
from collections import deque
from datetime import UTC, datetime
from typing import Any

from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from jupyter_server.services.kernels.kernelmanager import AsyncMappingKernelManager

from twistviz._control import cores

_WARM_UP = "__import__('importlib').import_module('twistviz.cli._server.warm_up').before_a_visit()"
# A fifth of the start goes to the debugger, and to collecting garbage where there is none yet.
_LAUNCH = (
    "import gc, runpy, sys; gc.disable(); sys.modules['debugpy'] = None; "
    "runpy.run_module('ipykernel_launcher', run_name='__main__')"
)
# Seconds without a connection before a kernel is ended: if it had one, and if it never did.
_AFTER_LEAVING, _BEFORE_ARRIVING = 10.0, 90.0
_LOADING = 5.0


class OwnPython(KernelSpecManager):
    """Whatever kernels are registered on this machine, ours run the Python that has twistviz."""

    def find_kernel_specs(self) -> dict[str, str]:
        return {"python3": ""}

    def get_kernel_spec(self, kernel_name: str) -> KernelSpec:
        options = ["--HistoryManager.enabled=False", f"--IPKernelApp.code_to_run={_WARM_UP}"]
        # Where sockets are TCP, each kernel would warn of that. They listen on this machine only.
        options.append("--IPKernelApp.log_level=ERROR")
        # Neither Python nor IPython may import from whatever folder the server was started in.
        launcher = [sys.executable, "-P", "-c", _LAUNCH, "--ignore-cwd"]
        argv = [*launcher, "-f", "{connection_file}", *options]
        return KernelSpec(argv=argv, display_name="Python 3", language="python")


class VisitorKernels(AsyncMappingKernelManager):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.environment: dict[str, str] = {}
        self.loading = asyncio.Semaphore(cores())
        """Pages that all load at once are no sooner there, and slow down those in use."""
        self.expected = 0
        """How many more visitors are to find a kernel waiting. One always does."""
        self.idled: deque[str] = deque(maxlen=10_000)
        """The kernels that were ended because their visitors did nothing."""
        self._spares: deque[asyncio.Task[str]] = deque()
        self._deadlines: dict[str, float] = {}
        # The tasks that are sending a page, each with its kernel once it has one.
        self._arriving: dict[object, str | None] = {}
        self._last_arrival = 0.0

    @property
    def visitors(self) -> int:
        return len(self._deadlines) + list(self._arriving.values()).count(None)

    def expect_visitor(self) -> None:
        """Holds a place from the request until the visitor has a kernel."""
        self._arriving[asyncio.current_task()] = None
        self._last_arrival = time.monotonic()

    def stop_expecting(self) -> None:
        self._arriving.pop(asyncio.current_task(), None)

    async def _launch(self) -> str:
        # BLAS has nothing large to do here, and each of its threads costs every visitor memory.
        environment = os.environ | {"TWISTVIZ_SERVED": "1", "OPENBLAS_NUM_THREADS": "1"}
        return await super().start_kernel(kernel_name="python3", env=environment | self.environment)

    def prepare_spare(self) -> None:
        if len(self._spares) < max(self.expected, 1):
            self._spares.append(asyncio.ensure_future(self._launch()))

    async def start_kernel(self, **request: Any) -> str:  # type: ignore[override]
        self.expected -= 1
        kernel_id = await self._spares.popleft() if self._spares else None
        if kernel_id is None or kernel_id not in self:
            kernel_id = await self._launch()
        self._deadlines[kernel_id] = time.monotonic() + _BEFORE_ARRIVING
        if asyncio.current_task() in self._arriving:
            self._arriving[asyncio.current_task()] = kernel_id
        kernel: Any = self.get_kernel(kernel_id)
        kernel.last_activity = datetime.now(UTC)  # its wait as the spare is not the visitor's
        return kernel_id

    async def shutdown_kernel(self, kernel_id: str, *_: Any, **__: Any) -> None:  # type: ignore[override]
        """Always at once. It has nothing to save, and ipykernel's own orderly end has a race.

        Its control thread can still be answering when the sockets close, and prints a traceback.
        """
        await super().shutdown_kernel(kernel_id, now=True)

    async def tend(self, idle_seconds: float) -> None:
        """End the kernels of visitors who left or fell idle, and start a spare if one is due."""
        now = time.monotonic()
        for kernel_id in list(self._deadlines):
            if kernel_id not in self:
                del self._deadlines[kernel_id]
                continue
            kernel: Any = self.get_kernel(kernel_id)
            if kernel_id in self._arriving.values():  # on a slow machine that takes minutes
                self._deadlines[kernel_id] = now + _BEFORE_ARRIVING
                continue
            if self._kernel_connections.get(kernel_id):
                self._deadlines[kernel_id] = now + _AFTER_LEAVING
            idle = (datetime.now(UTC) - kernel.last_activity).total_seconds()
            if idle > idle_seconds:
                self.idled.append(kernel_id)
            if now > self._deadlines[kernel_id] or idle > idle_seconds:
                await self.shutdown_kernel(kernel_id)
        # A page that is loading needs the cores more than the next visitor's kernel does.
        if not self._arriving and now > self._last_arrival + _LOADING:
            self.prepare_spare()
