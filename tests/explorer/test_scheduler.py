"""The scheduler, with jobs that run until they are let go; and its line to another process."""

import threading
from multiprocessing.connection import Listener

import numpy as np
import pytest
from driving import eventually
from models import SQUARE

from twistviz._control import checkpoint
from twistviz.explorer._work.jobs import Job, Priority
from twistviz.explorer._work.remote import ADDRESS_FILE, KEY, Remote, serve_visitor
from twistviz.explorer._work.scheduler import Client, Scheduler

QUICK, SLOW, PICTURE, BACKGROUND = Priority
started, let_go = [], set()


def held(name):
    started.append(name)
    eventually(lambda: checkpoint() or name in let_go)
    return (name,)


def failing(fault):
    started.append(fault)
    if started.count(fault) == 1:
        raise fault("no")
    return ("at last",)


def identity(layer, _):
    return (id(layer),)


@pytest.fixture
def visit(monkeypatch):
    """Makes a new client of one scheduler, which wants these jobs."""
    monkeypatch.setenv("TWISTVIZ_THREADS", "2")
    started.clear()
    let_go.clear()
    scheduler, clients = Scheduler(), []

    def visit(*jobs, scheduler=scheduler):
        clients.append(client := Client(scheduler, lambda: None))
        client.want(jobs)
        return client

    visit.scheduler = scheduler
    yield visit
    for client in clients:
        client.want([])
    eventually(lambda: not scheduler.is_busy())


def finished(client):
    eventually(lambda: client.next_job() is None)
    return [client.result(job) for job in client.jobs]


def test_a_result_is_computed_once_even_if_the_first_to_ask_leaves(visit):
    first, *others = (visit(Job(QUICK, held, "a")) for _ in range(3))
    first.want([])
    let_go.add("a")
    assert [finished(client) for client in others] == [[("a",)]] * 2
    assert finished(visit(Job(BACKGROUND, held, "a"))) == [("a",)] and started == ["a"]


def test_the_latest_wish_cancels_the_running_job(visit):
    client = visit(Job(QUICK, held, "endless"))
    eventually(lambda: started)
    let_go.update(range(50))
    with visit.scheduler.lock:
        for i in range(50):
            client.want([Job(QUICK, held, i)])
    assert finished(client) == [(49,)] and started == ["endless", 49]


def test_background_work_takes_turns_and_gives_way_to_a_drag(visit):
    fills = [visit(*(Job(BACKGROUND, held, name) for name in names)) for names in ("ac", "b")]
    eventually(lambda: started == ["a"])
    drag = visit(Job(QUICK, held, "drag"))
    let_go.update("abc")
    eventually(lambda: fills[0].result(fills[0].jobs[0]) and "drag" in started)
    assert started == ["a", "drag"]
    let_go.add("drag")
    assert all(map(finished, [drag, *fills])) and started == ["a", "drag", "b", "c"]


def test_heavy_jobs_are_few_at_once_and_keep_no_drag_waiting(visit):
    for i in range(12):
        visit(Job(PICTURE if i < 6 else SLOW, held, i))
    let_go.add("drag")
    assert finished(visit(Job(QUICK, held, "drag")))
    eventually(lambda: set(started) == {0, 1, 2, 3, 6, 7, 8, 9, "drag"})


def test_a_failure_blocks_nothing_and_is_not_kept(visit):
    let_go.add("a")
    jobs = [Job(QUICK, failing, MemoryError), Job(QUICK, failing, ValueError), Job(SLOW, held, "a")]
    client = visit(*jobs)
    assert finished(client) == [None, None, ("a",)] and "out of memory" in client.failure()
    client.retry()
    client.want(jobs)
    assert finished(client) == [("at last",), None, ("a",)] and client.failure() == "no."
    assert finished(visit(jobs[1])) == [("at last",)]


def test_results_are_kept_within_a_budget_unless_they_are_wanted(visit):
    def large(name):
        return (np.zeros(10**6),)

    client = visit(*(jobs := [Job(QUICK, large, i) for i in range(20)]))
    assert all(finished(client))
    client.want([])
    assert 2 <= sum(client.result(job) is not None for job in jobs) <= 6


def test_jobs_cancellations_and_failures_cross_the_line(visit, monkeypatch, tmp_path, caplog):
    def accept():
        for _ in range(2):
            serve_visitor(visit.scheduler, listener.accept())

    with Listener(authkey=b"key") as listener:
        (tmp_path / "address").write_text(listener.address, encoding="utf-8")
        monkeypatch.setenv(ADDRESS_FILE, str(tmp_path / "address"))
        monkeypatch.setenv(KEY, "key")
        threading.Thread(target=accept, daemon=True).start()
        client = visit(Job(QUICK, held, "endless"), scheduler=Scheduler(Remote()))
        eventually(lambda: started)
        let_go.add("a")
        client.want(jobs := [Job(QUICK, failing, MemoryError), Job(QUICK, held, "a")])
        assert finished(client) == [None, ("a",)] and "out of memory" in client.failure()
        eventually(lambda: not visit.scheduler.is_busy())
        client.retry()
        client.want(jobs)
        assert finished(client) == [("at last",), ("a",)] and not caplog.records
        client.want(Job(QUICK, identity, SQUARE, i) for i in range(3))
        assert len(set(finished(client))) == 1  # kept results must not each hold a copy
