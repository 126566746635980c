"""The web server: on loopback, and only for requests that bring the key."""

import asyncio
import mimetypes
import os
import secrets
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any
from urllib.parse import parse_qs

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.resources import Resources
from bokeh.server.tornado import BokehTornado
from tornado import httpserver, httputil, ioloop, iostream, web

from sweep.errors import SweepError
from sweep.store.reading import Source
from sweep.views.explorer import files
from sweep.views.explorer.lanes import explained
from sweep.views.explorer.page import Page
from sweep.views.explorer.state import state_in
from sweep.views.explorer.study import Study

HOST = "127.0.0.1"
_NAMES = (HOST, "localhost", "[::1]")  # with any port, since a tunnel may end on another


def is_allowed(request: httputil.HTTPServerRequest, key: str) -> bool:
    """The host keeps out a site that points its own name at this machine, and the origin any other site's script."""
    host = request.headers.get("Host", "")
    given = parse_qs(request.query).get("key", [""])[-1]
    return (
        httputil.split_host_and_port(host.lower())[0] in _NAMES
        and request.headers.get("Origin", f"http://{host}") == f"http://{host}"
        and secrets.compare_digest(given.encode(), key.encode())
    )


class _Refusal(web.RequestHandler):
    def prepare(self) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain")
        self.finish("Refused. Open the whole address that `sweep explore` printed, with its key.\n")


class _File(web.RequestHandler):
    def initialize(self, study: Callable[[], Study]) -> None:
        self.study = study()

    async def get(self, name: str) -> None:
        pieces = files.content(self.study, self.study.completed(state_in(self.request.arguments)), name)
        self.set_header("X-Content-Type-Options", "nosniff")
        try:
            piece = await asyncio.to_thread(next, pieces, None)
        except Exception as error:
            self.set_status(400)
            self.set_header("Content-Type", "text/plain; charset=utf-8")
            return self.write(explained(error))
        self.set_header("Content-Type", mimetypes.guess_type(name)[0] or "application/octet-stream")
        self.set_header("Content-Disposition", f'attachment; filename="{name}"')
        try:
            while piece is not None:
                self.write(piece)
                await self.flush()
                piece = await asyncio.to_thread(next, pieces, None)
        except Exception as error:  # break the connection, so that half a file does not pass for the whole
            if not isinstance(error, iostream.StreamClosedError):
                explained(error)
            self.detach().close()


class _Guarded(BokehTornado):
    key: str

    def find_handler(self, request: httputil.HTTPServerRequest, **others: Any) -> Any:
        if is_allowed(request, self.key):
            return super().find_handler(request, **others)
        return self.get_handler_delegate(request, _Refusal)

    def resources(self, *_: Any, **__: Any) -> Resources:
        """Inside the page, so that it asks for nothing else."""
        return Resources(mode="inline", components=["bokeh", "bokeh-widgets"], log_level="warn")

    def log_request(self, handler: web.RequestHandler) -> None:
        """A log would hold the key."""


class Server:
    """Runs in a thread of its own until it is closed."""

    def __init__(self, store: Source, port: int) -> None:
        try:
            self._socket = socket.create_server((HOST, port))
        except OSError as error:
            reason = os.strerror(error.errno or 0)
            raise SweepError(f"cannot listen on port {port}: {reason}. Choose another with --port.") from None
        try:
            self._store, self._study, self._key = store, Study(store), secrets.token_urlsafe(24)
        except BaseException:
            self._socket.close()
            raise
        self._socket.setblocking(False)
        self.address = f"http://{HOST}:{self._socket.getsockname()[1]}/?key={self._key}"
        started: Future[Callable[[], object]] = Future()
        self.thread = threading.Thread(target=lambda: asyncio.run(self._serve(started)), daemon=True)
        self.thread.start()
        self._stop = started.result()

    def close(self) -> None:
        if self.thread.is_alive():
            self._stop()
            self.thread.join()

    def _open_page(self, document: Any) -> None:
        if self._study.samples.newer():
            self._study = Study(self._store)
        Page(document, self._study, state_in(document.session_context.request.arguments), self._key)

    async def _serve(self, started: Future[Callable[[], object]]) -> None:
        try:
            application = _Guarded(
                Application(FunctionHandler(self._open_page)),
                extra_patterns=[(r"/files/([a-z]+\.[a-z]+)", _File, {"study": lambda: self._study})],
                extra_websocket_origins=["*"],  # `is_allowed` is stricter than Bokeh's own check
            )
            application.key = self._key
            application.initialize(ioloop.IOLoop.current())
            application.start()
            (server := httpserver.HTTPServer(application)).add_socket(self._socket)
        except BaseException as error:
            return started.set_exception(error)
        stopped, loop = asyncio.Event(), asyncio.get_running_loop()
        started.set_result(lambda: loop.call_soon_threadsafe(stopped.set))
        await stopped.wait()
        server.stop()
        for connection in list(application._clients):
            connection._socket.connection = None  # else Bokeh looks for its session once that has gone
            connection._socket.close()
        await server.close_all_connections()
        if hasattr(application, "stop_async"):  # since Bokeh 3.10
            await application.stop_async()
        else:
            application.stop()
