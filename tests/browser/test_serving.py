import http.client
import re
import socket
import subprocess
import sys
import threading
from urllib.parse import urlsplit

import psutil
import pytest
from driving import THOROUGH, Visitor, command, eventually, free_port, listening, twistviz
from models import PAPER, large_magnet

import twistviz as tv


def get(link, path, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", urlsplit(link).port, timeout=60)
    connection.request("GET", path, headers=headers)
    answer = connection.getresponse()
    return answer.status, answer.read().decode()


def test_by_default_it_is_private(server):
    listening = [
        c.laddr.ip
        for c in psutil.Process(server.process.pid).net_connections()
        if c.status == "LISTEN"
    ]
    assert listening == ["127.0.0.1"]
    for path in ("/", "/lesson", "/voila/static/voila.js"):
        assert get(server.link, path, Host="elsewhere.example")[0] == 403
    assert get(server.link, "/voila/static/voila.js", Host="localhost")[0] == 200
    assert get(server.link, "/voila/files/explorer.ipynb")[0] == 403


def test_only_a_visit_takes_a_kernel(server):
    for headers in [
        {"Sec-Fetch-Dest": "image"},
        {"Sec-Fetch-Dest": "iframe", "Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Dest": "document", "Sec-Purpose": "prefetch"},
    ]:
        status, text = get(server.link, "/", **headers)
        assert status == 403 and "a page to visit" in text


def test_the_older_protocol_is_refused(server):
    assert get(server.link, "/api/kernels/a-b-c-d-e/channels")[0] == 400


def test_a_late_request_for_an_ended_kernel_is_refused_quietly(server):
    """A page that is leaving can still try to reconnect. The fixture looks for tracebacks."""
    protocol = {"Sec-WebSocket-Protocol": "v1.kernel.websocket.jupyter.org", "Upgrade": "websocket"}
    assert get(server.link, "/api/kernels/a-b-c-d-e/channels", **protocol)[0] == 404
    assert get(server.link, "/visit/a-b-c-d-e")[0] == 404


def test_a_loading_page_says_what_it_is(browser, server):
    visitor, seen = Visitor(browser, server.link, wait=False), set()
    words = """() => (document.body?.innerText ?? '') + (document.querySelector('#rendered_cells')
        ?.checkVisibility() ? getComputedStyle(rendered_cells, '::before').content : '')"""
    eventually(lambda: seen.add(text := visitor.page.evaluate(words)) or "Overview" in text)
    assert any("is starting" in text for text in seen)
    assert not any(re.search("Executing|Loading widget|Running", text) for text in seen)
    visitor.leave()


@pytest.mark.slow
def test_the_first_start_shows_progress_and_goes_on(browser, tmp_path):
    with twistviz(environment={"NUMBA_CACHE_DIR": str(tmp_path)}) as server:
        assert "Compiling" in server.output() and not list(tmp_path.rglob("two_band*.nbi"))
        visitor = Visitor(browser, server.link, wait=False)
        visitor.page.set_default_timeout(600_000)
        assert "go on by itself" in visitor.message("parts in")
        visitor.settle("ef")
        visitor.expect_j(tv.couplings(PAPER.replace(theta_deg=5), -0.1).J)
        processes = psutil.Process(server.process.pid).children(recursive=True)
        visitor.leave()
    assert not psutil.wait_procs(processes, timeout=20)[1]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on open files to raise")
def test_the_limit_on_open_files_is_raised_or_respected():
    code = """
import resource
from twistviz.cli import main
resource.setrlimit(resource.RLIMIT_NOFILE, (256, 1000))
for visitors in ("30", "99"):
    main(["--max-visitors", visitors, "--host", ""])  # which is refused before anything is served
    print(resource.getrlimit(resource.RLIMIT_NOFILE)[0] > 30 * 14)
"""
    printed = subprocess.check_output([sys.executable, "-c", code], encoding="utf-8").splitlines()
    assert printed[::2] == ["True", "True"]
    assert printed[1].startswith("Only 39 at a time") and "1000 open files" in printed[1]


@pytest.mark.slow
def test_a_visitor_who_comes_before_the_address_is_printed():
    port, answers = free_port(), []

    def early():
        eventually(lambda: listening(f"http://127.0.0.1:{port}/"))
        answers.append(get(f"http://127.0.0.1:{port}/", "/"))

    (visit := threading.Thread(target=early)).start()
    with twistviz("--port", str(port)) as server:
        visit.join()
        assert answers[0][0] == 200 and "kernelId" in answers[0][1]
        assert server.process.poll() is None and "Traceback" not in server.output()


def test_a_busy_port():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        done = subprocess.run(
            [*command("twistviz"), "--port", port, "--no-browser"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            timeout=60,
        )
    assert (
        done.returncode == 1
        and f"port {port} is in use" in done.stderr
        and "Traceback" not in done.stderr
    )


@pytest.mark.slow
def test_a_class(browser):
    size = 10 if THOROUGH else 2
    with twistviz("--host", "127.0.0.1", "--max-visitors", str(size)) as server:
        assert "?token=" in server.link
        for path in ("/", "/?token=wrong", "/lesson"):
            assert get(server.link, path)[0] == 403
        server.wait_for_spare(size)
        spares = sum(kernel.memory_info().rss for kernel in server.kernels()[1:]) / 1e6
        at_start, angles = server.megabytes() - spares, range(3, 3 * size + 3, 3)
        crowd = [
            Visitor(browser, f"{server.link}&theta_deg={a}&kT=0.05&view=canting", wait=False)
            for a in angles
        ]
        for visitor, angle in zip(crowd, angles, strict=True):
            visitor.page.wait_for_selector(".tv-canting")
            visitor.expect_j(tv.couplings(PAPER.replace(theta_deg=angle), kT=0.05).J)
            assert visitor.value("theta_deg") == angle
        status, text = get(server.link, server.link.removeprefix(server.root[:-1]))
        assert status == 503 and f"{size} visitors at a time" in text
        assert max(kernel.memory_info().rss for kernel in server.kernels()) < 200e6

        for visitor in crowd[::2]:
            visitor.leave()
        for visitor in crowd[1::2]:
            visitor.context.close()  # with no goodbye
        server.wait_for_spare()
        assert server.megabytes() < at_start + 80

        last = Visitor(browser, server.link)
        processes = psutil.Process(server.process.pid).children(recursive=True)
        server.interrupt()
        assert server.process.wait(30) == 0
        assert processes and not any(process.is_running() for process in processes)
        assert "Traceback" not in server.output()
        last.context.close()


@pytest.mark.slow
def test_an_idle_visit_ends_and_can_be_resumed(browser, tmp_path):
    """Under a prefix, from a folder with stray modules, and with kernels that waited."""
    for name in ("numpy", "twistviz", "ipykernel_launcher"):
        (tmp_path / f"{name}.py").write_bytes(b"raise SystemExit('imported from the folder')")
    options = "--idle-minutes=0.1", "--prefix=class/a.1", "--host=127.0.0.1", "--max-visitors=2"
    with twistviz(*options, cwd=tmp_path) as server:
        address, _, token = server.link.partition("/?")
        assert address.endswith("/class/a.1") and get(server.link, "/")[0] == 404
        server.wait_for_spare(2)  # the second will have waited for longer than the limit
        visitor = Visitor(browser, f"{address}?{token}&kT=0.1&theta_deg=7")
        visitor.page.get_by_text("left alone").wait_for()
        eventually(lambda: len(server.kernels()) == 1)
        with visitor.page.expect_navigation():
            visitor.click("Carry on where I was")
        visitor.expect_j(tv.couplings(PAPER.replace(theta_deg=7), kT=0.1).J)
        visitor.leave()


@pytest.mark.slow
def test_a_material_of_ones_own(browser, tmp_path):
    bilayer, path = large_magnet(), tmp_path / "mine.json"
    tv.save_bilayer(bilayer, path)

    def j(stack):
        return 1000 * stack.layer1.area * tv.couplings(stack).J

    with twistviz("--open", str(path)) as server:
        visitor = Visitor(browser, server.link + "?bilayer=served&delta_z=4.2", wait=False)
        visitor.expect_j(j(bilayer.replace(delta=(0, 0, 4.2))))
        assert "Now showing <b>mine</b>." in visitor.page.inner_text(".tv-side")
        other = bilayer.replace(hopping=tv.TwoCentre(pp_sigma=(0.4, 4, 0.6)))
        tv.save_bilayer(other, path, overwrite=True)
        visitor.click("Share…")
        with visitor.page.expect_file_chooser() as chooser:
            visitor.click("Load state")
        chooser.value.set_files(path)
        visitor.expect_j(j(other))
        assert "Save state" in visitor.message("too large for a link")
        visitor.page.wait_for_function("() => location.search === ''")
        visitor.leave()
