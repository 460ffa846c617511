"""The real worker under its supervisor, with one job that is stuck and one that is only long."""

import os
import threading

import psutil
import pytest
from driving import eventually
from stuck import stuck_once, working_until

from twistviz.cli._server.supervisor import Supervisor
from twistviz.explorer._work.jobs import Job, Priority
from twistviz.explorer._work.remote import Remote


@pytest.mark.slow
def test_a_stuck_worker_is_replaced_and_a_busy_one_is_not(tmp_path, monkeypatch):
    paths = [os.path.dirname(stuck_once.__code__.co_filename), os.environ.get("PYTHONPATH", "")]
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(paths))
    supervisor = Supervisor(str(tmp_path), patience=3)
    for name, value in supervisor.environment.items():
        monkeypatch.setenv(name, value)
    try:
        run = Remote()
        (second,) = run(Job(Priority.SLOW, stuck_once, mark := tmp_path / "mark"), print)
        assert second != (first := int(mark.read_bytes())) and not psutil.pid_exists(first)

        def stop_it_later():
            eventually(lambda: psutil.Process(second).cpu_times().user > before + 7, 200)
            (tmp_path / "stop").touch()

        before = psutil.Process(second).cpu_times().user
        threading.Thread(target=stop_it_later, daemon=True).start()
        assert run(Job(Priority.SLOW, working_until, tmp_path / "stop"), print) == (second,)
    finally:
        supervisor.close()
    eventually(lambda: not psutil.pid_exists(second))
