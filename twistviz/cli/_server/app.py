"""Voila, narrowed to the two apps and made safe to leave running."""

import asyncio
import ipaddress
import logging
import mimetypes
import os
import re
import signal
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import tornado.web
from jupyter_server.auth.decorator import allow_unauthenticated
from tornado.httpserver import HTTPServer
from tornado.httputil import split_host_and_port
from traitlets.config import Config
from voila.app import Voila
from voila.handler import VoilaHandler

from twistviz.cli._server.kernels import OwnPython, VisitorKernels

_PAGES = {"": "explorer.ipynb", "lesson": "lesson.ipynb"}
_EXTENSIONS = [
    "@jupyter-widgets/jupyterlab-manager",
    "@voila-dashboards/widgets-manager7",
    "@voila-dashboards/widgets-manager8",
    "anywidget",
]
_PROTOCOL = "v1.kernel.websocket.jupyter.org"
_LOADING = "twistviz, the explorer of twisted magnets, is starting…"
# Changes to Voila's page, which asks the internet for an icon font that we do not use, and tells
# of cells and widgets while it loads. Should the notebook fail, its <pre> is shown.
_REWRITES = {
    r'<link rel="stylesheet" href="https://[^>]*>': "",
    r"Running [^<]*\.\.\.|Executing \$\{cell_index\} of \$\{cell_count\}": _LOADING,
    r'(data-voila="voila")>': r"\1 data-twistviz><style>"
    "@media (prefers-color-scheme: dark) { html, body, #rendered_cells, #loading, #loading_text "
    "{ background: #111 !important; color: #e3e8ee !important } }</style>"
    "<style id='tv-loading'>"  # the page removes it, since :has() would slow every redraw
    "#rendered_cells:not(:has(.tv-root, pre)) > * { visibility: hidden }"
    f"#rendered_cells:not(:has(.tv-root, pre))::before {{ content: '{_LOADING}'; display: block;"
    "margin-top: 40vh; text-align: center; font: bold 1.5em sans-serif }</style>",
}
_NOTICE = (
    "<!doctype html><html lang='en'><meta charset='utf-8'><title>twistviz</title>{head}"
    "<meta name='color-scheme' content='light dark'>"
    "<body style='font: 18px system-ui, sans-serif; "
    "max-width: 34em; margin: 20vh auto; padding: 1em'>"
    "<h1>{title}</h1><p>{text}</p></body></html>"
)


class Options(NamedTuple):
    token: str
    """Empty for none, and then only requests addressed to this machine are answered."""
    most_visitors: int
    idle_seconds: float
    prefix: str
    """The path that the pages are under, with a slash at each end."""
    environment: dict[str, str]
    """For the visitors' kernels."""


def _apps_folder() -> Path:
    package = Path(__file__).parents[2]
    return package / "_apps" if (package / "_apps").is_dir() else package.parent / "apps"


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


class _Refusal(tornado.web.RequestHandler):
    def prepare(self) -> None:
        self.set_status(403)
        text = "It answers only on its own machine. To share it, start it with --host."
        self.finish(_NOTICE.format(head="", title="This server is private", text=text))


class _Application(tornado.web.Application):
    def find_handler(self, request: Any, **kwargs: Any) -> Any:
        # A foreign name that resolves to this machine is how another site would reach it.
        if not self.settings["twistviz"].token and not is_loopback(
            split_host_and_port(request.host.lower())[0]
        ):
            return self.get_handler_delegate(request, _Refusal)
        # Voila misreads the older protocol's messages, and then keeps everyone waiting.
        if request.path.endswith("/channels") and _PROTOCOL not in request.headers.get(
            "Sec-WebSocket-Protocol", ""
        ):
            return self.get_handler_delegate(
                request, tornado.web.ErrorHandler, {"status_code": 400}
            )
        return super().find_handler(request, **kwargs)


class _Page(VoilaHandler):
    def _notice(self, status: int, title: str, text: str, head: str = "") -> None:
        self.set_status(status)
        self.finish(_NOTICE.format(head=head, title=title, text=text))

    def get_argument(self, name: str, *default: Any, **options: Any) -> Any:
        """The query is the explorer's state, and does not choose Voila's template or theme."""
        return (
            default[0]
            if name in ("template", "theme")
            else super().get_argument(name, *default, **options)
        )

    def _is_a_visit(self) -> bool:
        """And not an image, a frame or a prefetch, by which another site could take every place."""
        header = self.request.headers.get
        shown_as = header("Sec-Fetch-Dest", "document")
        ours = shown_as == "iframe" and header("Sec-Fetch-Site") == "same-origin"
        return (shown_as == "document" or ours) and "prefetch" not in header("Sec-Purpose", "")

    @allow_unauthenticated  # to be told so in our words, below
    async def get(self) -> None:
        kernels, most = self.settings["kernel_manager"], self.settings["twistviz"].most_visitors
        if not self.current_user:
            return self._notice(
                403,
                "This page needs its key",
                "Please open the whole link that you were given, with its token.",
            )
        if not self._is_a_visit():
            return self._notice(403, "This is a page to visit", "Please open it in a tab.")
        if kernels.visitors >= most:
            self.set_header("Retry-After", "15")
            text = (
                f"This server takes {most} {'visitors' if most > 1 else 'visitor'} at a time. "
                "This page will try again by itself."
            )
            return self._notice(
                503, "Sorry, all places are taken", text, "<meta http-equiv='refresh' content='15'>"
            )
        self.xsrf_token  # noqa: B018 (reading it sets the cookie without which leaving is refused)
        kernels.expect_visitor()
        try:
            async with kernels.loading:
                async for html in self.get_generator():
                    for old, new in _REWRITES.items():
                        html = re.sub(old, new, html)
                    self.write(html)
                    self.flush()
        finally:
            kernels.stop_expecting()


class _Visit(tornado.web.RequestHandler):
    """Tells a page whether it still has its kernel, and if not, whether that was for idling."""

    def get(self, kernel_id: str) -> None:
        kernels = self.settings["kernel_manager"]
        self.set_status(200 if kernel_id in kernels else 410 if kernel_id in kernels.idled else 404)


def _voila(options: Options, connection_folder: str) -> Any:
    config = Config()
    config.VoilaConfiguration.update(
        multi_kernel_manager_class=VisitorKernels,
        kernel_spec_manager_class=OwnPython,
        extension_allowlist=_EXTENSIONS,
        file_allowlist=[],
    )
    if os.name == "posix" and len(connection_folder) < 45:  # a socket's path must be short
        config.KernelManager.transport = "ipc"
    # After its default of 4 s Voila drops a cell's output, which blanks pages when a class arrives.
    config.NotebookClient.iopub_timeout = 300
    config.NotebookClient.startup_timeout = 300  # a slow first start can pass the usual 60
    config.KernelRestarter.restart_limit = 0
    config.ZMQChannelsWebsocketConnection.limit_rate = False  # a dropped message is a frozen plot
    app = Voila(config=config, config_file_paths=[], log_level=logging.ERROR, token=options.token)
    app.notebook_path = str(_apps_folder() / _PAGES[""])
    app.base_url = options.prefix
    app.connection_dir = connection_folder
    app.initialize([])
    return app


async def _serve(
    sockets: list[socket.socket], options: Options, folder: str, on_ready: Callable[[], None]
) -> None:
    app = _voila(options, folder)
    for name in ("general", "application"):  # they warn of pings, and of pages that come too late
        logging.getLogger(f"tornado.{name}").setLevel(logging.ERROR)
    settings = app.init_settings() | {"twistviz": options}
    # Jupyter's own error pages need files that Voila does not serve.
    error_page = _NOTICE.format(head="", title="{{ status_code }}", text="{{ status_message }}")
    templates = settings["jinja2_env"]
    templates.loader = jinja2.ChoiceLoader(
        [jinja2.DictLoader({"error.html": error_page}), templates.loader]
    )
    *routes, (_, _, page_options) = app.init_handlers()
    pages = [
        (re.escape(options.prefix + path), _Page, page_options | {"notebook_path": notebook})
        for path, notebook in _PAGES.items()
    ]
    routes.append((re.escape(options.prefix) + r"visit/([\w-]+)", _Visit))
    if bare := options.prefix.rstrip("/"):
        routes.append((re.escape(bare), tornado.web.RedirectHandler, {"url": options.prefix}))
    app.app = _Application([*pages, *routes], **settings, log_function=lambda handler: None)
    server, stopping, loop = HTTPServer(app.app), asyncio.Event(), asyncio.get_running_loop()
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: loop.call_soon_threadsafe(stopping.set))
    kernels = app.kernel_manager
    try:
        kernels.environment = options.environment
        # A class comes all at once, and starting its kernels then would take both cores.
        kernels.expected = options.most_visitors if options.token else 0
        kernels.prepare_spare()
        server.add_sockets(sockets)
        on_ready()
        while not stopping.is_set():
            try:
                await kernels.tend(options.idle_seconds)
                await asyncio.wait_for(stopping.wait(), 1)
            except TimeoutError:
                pass
            except Exception:
                app.log.exception("could not tend the kernels")
                await asyncio.sleep(1)
    finally:
        server.stop()
        await kernels.shutdown_all(now=True)


def serve(
    sockets: list[socket.socket], options: Options, folder: str, on_ready: Callable[[], None]
) -> None:
    """Until Ctrl-C. `folder` is for the kernels' connections."""
    # Windows takes a file's type from its registry, where a script is often plain text.
    mimetypes.add_type("text/javascript", ".js")
    mimetypes.add_type("text/css", ".css")
    # ZeroMQ needs this kind of loop, which is not the default on Windows.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(_serve(sockets, options, folder, on_ready))
