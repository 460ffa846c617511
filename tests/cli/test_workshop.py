"""The process that computes for all visitors, with jobs that wait until they are let go."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from driving import eventually

from twistviz import _control
from twistviz.cli._server import workshop
from twistviz.explorer._work.running import ADDRESS, KEY, Job, Runner


@pytest.fixture
def shop(monkeypatch):
    monkeypatch.setenv("TWISTVIZ_THREADS", "2")
    monkeypatch.setattr(workshop, "_DEFERENCE", 1e12)
    shop, pool = workshop.Workshop(), ThreadPoolExecutor(12)
    shop.started, shop.let_go, cancels = [], set(), []

    def order(kind, key, filling=False):
        def compute():
            shop.started.append(key)
            eventually(lambda: _control.checkpoint() or key in shop.let_go)
            return (key,)

        cancels.append(cancel := threading.Event())
        job, before = Job(kind, key, compute, filling), len(shop._waiting) + len(shop.started)
        answer = pool.submit(lambda: pickle.loads(shop.answer(job, cancel, lambda news: None)))
        eventually(lambda: answer.done() or len(shop._waiting) + len(shop.started) > before)
        answer.hang_up = cancel.set
        return answer

    shop.order = order
    yield shop
    for cancel in cancels:
        cancel.set()
    pool.shutdown()


def test_a_result_is_computed_once(shop):
    answers = [shop.order("ef", "a") for _ in range(3)]
    shop.let_go.add("a")
    assert [answer.result() for answer in answers] == [("a",)] * 3
    assert shop.order("ef", "a").result() == ("a",) and shop.started == ["a"]


def test_another_takes_over_from_a_visitor_who_hangs_up(shop):
    first, second = shop.order("ef", "a"), shop.order("ef", "a")
    first.hang_up()
    assert first.result() is None
    shop.let_go.add("a")
    assert second.result() == ("a",)


def test_filling_in_takes_turns_and_gives_way_to_a_drag(shop):
    fills = [shop.order("curve", key, filling=True) for key in "abc"]
    drag = shop.order("ef", "drag")
    eventually(lambda: shop.started == ["a", "drag"])
    shop.let_go |= set("abc")
    fills[0].result()
    with shop._changed:
        assert len(shop._waiting) == 2 and not any(map(shop._may_start, shop._waiting))
    shop.let_go.add("drag")
    assert drag.result() and fills[2].result() and shop.started == ["a", "drag", "b", "c"]


def test_heavy_jobs_are_few_at_once_and_keep_no_drag_waiting(shop):
    for i in range(9):
        shop.order("texture" if i < 3 else "point in eV", i)
    shop.let_go.add("drag")
    assert shop.order("ef", "drag").result() and shop.started == [0, 3, 4, 5, 6, "drag"]


def test_without_the_workshop_a_job_runs_here(monkeypatch, tmp_path):
    monkeypatch.setenv(ADDRESS, str(tmp_path / "gone"))
    monkeypatch.setenv(KEY, "key")
    assert Runner().run(Job("a", 1, lambda: (7,)), threading.Event(), print) == (7,)
