"""What goes wrong in a class: a lost connection, a stuck worker, a host that drops messages."""

import asyncio
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from urllib.parse import urlsplit

import nbformat
import psutil
import pytest
from driving import (
    OVERVIEW,
    Visitor,
    eventually,
    free_port,
    has_loaded,
    like,
    private_jupyter,
    serving,
    twistviz,
)
from models import PAPER, twin
from scripted import ScriptedVisitor

import twistviz as tv

pytestmark = pytest.mark.slow

# As in Colab, where the page hears nothing of what a thread sends.
DROPS_THREADS = """
import threading, ipykernel.comm.comm, twistviz as tv
publish = ipykernel.comm.comm.BaseComm.publish_msg
def from_main_thread_only(*arguments, **options):
    if threading.current_thread() is threading.main_thread():
        publish(*arguments, **options)
ipykernel.comm.comm.BaseComm.publish_msg = from_main_thread_only
tv.Explorer(kT=0.1)
"""


class Cable:
    """Relays a port of this machine, and can be pulled out."""

    def __init__(self, link):
        self._target, self._ends, self.plugged = urlsplit(link).port, [], True
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.link = f"http://127.0.0.1:{self._listener.getsockname()[1]}/"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                if not self.plugged:
                    near.close()
                    continue
                self._ends += [near, far := socket.create_connection(("127.0.0.1", self._target))]
                for pair in ((near, far), (far, near)):
                    threading.Thread(target=self._relay, args=pair, daemon=True).start()

    def _relay(self, source, sink):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

    def pull(self):
        self.plugged = False
        while self._ends:
            with suppress(OSError), self._ends.pop() as end:
                end.shutdown(socket.SHUT_RDWR)


def test_a_lesson_comes_back_by_itself_after_a_cut(browser):
    with twistviz() as server:
        cable = Cable(server.link)
        student = Visitor(browser, f"{cable.link}lesson?step=6", wait=False)
        student.settle("fermi")
        page, kernel = student.page, min(server.kernels(), key=psutil.Process.create_time)
        student.click("They just touch")
        student.type("ef", -0.81)
        page.wait_for_url(like("**predicted=**ef%3D-0.81"))
        cable.pull()
        page.get_by_text("will come back by itself").wait_for()
        assert page.get_by_role("button", name="Try now").is_visible()
        eventually(lambda: page.title() and not kernel.is_running())
        with page.expect_navigation():
            cable.plugged = True
        student.expect_j(tv.couplings(twin(tv.lattices.square(t_ud=0), 45), -0.81).J)
        assert "6 of 7" in (words := page.inner_text(".tv-step"))
        assert "You predict: They just touch" in words and not page.query_selector(".tv-notice")
        student.leave()
        assert "Traceback" not in server.output(), server.output()


def test_a_page_whose_host_drops_what_threads_send(browser, tmp_path):
    cell = nbformat.v4.new_code_cell(DROPS_THREADS)
    metadata = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    nbformat.write(nbformat.v4.new_notebook(cells=[cell], metadata=metadata), tmp_path / "a.ipynb")
    options = ["a.ipynb", "--no-browser", "--Voila.ip=127.0.0.1", f"--port={free_port()}"]
    with serving("voila", *options, cwd=tmp_path, environment=private_jupyter(tmp_path)) as voila:
        visitor = Visitor(browser, voila.link)
        visitor.settle(*OVERVIEW)
        visitor.expect_j(tv.couplings(PAPER, kT=0.1).J)
        with visitor.changing(*OVERVIEW):
            theta = visitor.drag("theta_deg", 0.2)
        visitor.expect_j(tv.couplings(PAPER.replace(theta_deg=theta), kT=0.1).J)
        visitor.click("Play θ")
        eventually(lambda: visitor.value("theta_deg") > theta + 2)
        visitor.click("Canting")
        visitor.settle("canting")
        assert visitor.errors == []
        visitor.leave()


def test_a_class_that_just_fits_shares_one_worker_and_outlives_it():
    def worker(server):
        children = psutil.Process(server.process.pid).children(recursive=True)
        return [child for child in children if child.cmdline()[-1].endswith(".worker")][-1]

    async def play(server):
        crowd = [ScriptedVisitor() for _ in range(4)]
        await asyncio.gather(*(v.arrive(server.root, query="kT=0.1") for v in crowd))
        for visitor in crowd:
            await visitor.until(lambda v=visitor: v.readout()[0] == "converged")
        assert not any(has_loaded(kernel, "llvmlite") for kernel in server.kernels())
        for mishap, visitor in zip(("kill", "suspend"), crowd, strict=False):
            getattr(old := worker(server), mishap)()
            await visitor.move("theta_deg", 11 if mishap == "kill" else 12)
            await visitor.until(lambda v=visitor: v.readout()[0] == "converged")
            assert not old.is_running()
        return float(crowd[1].readout()[1])

    with twistviz("--max-visitors", "4") as server, ThreadPoolExecutor(1) as own_loop:
        j = own_loop.submit(asyncio.run, play(server)).result()
        assert "stopped answering" in server.output() and "Traceback" not in server.output()
    assert j == pytest.approx(tv.couplings(PAPER.replace(theta_deg=19.2), kT=0.1).J, rel=1e-4)
