"""Runs the panel's web server in a thread, checks each request's access, and turns errors into JSON responses."""

import asyncio
import errno
import logging
import os
import socket
import threading
from collections.abc import Callable, Iterable
from http import HTTPStatus

from aiohttp import web
from aiohttp.typedefs import Handler

from uw_enhance_ros.nodes.parts.panel.access import LOOPBACK, Access, check_address
from uw_enhance_ros.nodes.parts.panel.errors import RequestError
from uw_enhance_ros.parameters import ParameterError

MAX_BODY_BYTES = 16_384  # All parameters together take about 2 kB.
_MAX_ERROR_LENGTH = 600  # Characters. An error may quote a value of any length.
_KEEPALIVE_TIMEOUT_S = 15.0
_RESPONSE_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff", "Referrer-Policy": "same-origin"}
_HTTP_ERRORS = {
    HTTPStatus.NOT_FOUND: "There is no such path. The page is at /, and the parameters are at /api/parameters.",
    HTTPStatus.METHOD_NOT_ALLOWED: "This path does not take that method. Use GET to read, and POST to change.",
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE: f"The body is over {MAX_BODY_BYTES} bytes. Send only names and values.",
}


class WebServer:
    """Listens from its construction on, and answers once it is started. Raises ParameterError if it cannot listen.

    `on_error` gets each unexpected exception of a handler, in the server's thread.
    """

    def __init__(self, address: str, port: int, token: str, on_error: Callable[[Exception], None]) -> None:
        address = check_address(address, token)
        self._socket = _listen(address, port)
        self._access = Access(token)
        self._on_error = on_error
        self._stopping = asyncio.Event()
        self._thread: threading.Thread | None = None
        self.loop = asyncio.new_event_loop()
        host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(address, address)
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self._socket.getsockname()[1]}/"

    def start(self, routes: Iterable[web.RouteDef]) -> None:
        application = web.Application(middlewares=[self._guard], client_max_size=MAX_BODY_BYTES)
        application.add_routes(routes)
        serving = self._serve(application)
        self._thread = threading.Thread(target=self.loop.run_until_complete, args=[serving], name="panel", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """End all connections and the thread, without waiting for any client."""
        if self._thread:
            self.loop.call_soon_threadsafe(self._stopping.set)
            self._thread.join()
        self.loop.close()
        self._socket.close()

    async def _serve(self, application: web.Application) -> None:
        # aiohttp's logs quote request lines, which may hold the token.
        silent = logging.Logger("panel", logging.CRITICAL + 1)
        runner = web.AppRunner(application, access_log=None, logger=silent, keepalive_timeout=_KEEPALIVE_TIMEOUT_S)
        await runner.setup()
        site = web.SockSite(runner, self._socket)
        await site.start()
        await self._stopping.wait()
        assert runner.server
        for connection in runner.server.connections:
            if connection.transport:
                connection.transport.abort()
        handlers = asyncio.all_tasks() - {asyncio.current_task()}
        for task in handlers:
            task.cancel()
        await asyncio.gather(*handlers, return_exceptions=True)
        await runner.cleanup()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        response: web.StreamResponse
        try:
            if self._access.is_allowed_preflight(request):
                response = web.Response(status=HTTPStatus.NO_CONTENT)
            else:
                self._access.check(request)
                response = await handler(request)
        except RequestError as error:
            response = _error_response(error.status, str(error))
        except ParameterError as error:
            response = _error_response(HTTPStatus.BAD_REQUEST, str(error))
        except web.HTTPException as error:
            response = _error_response(error.status, _HTTP_ERRORS.get(HTTPStatus(error.status), error.reason))
        except (ConnectionError, web.RequestPayloadError):
            response = _error_response(HTTPStatus.BAD_REQUEST, "The request arrived incomplete. Send it again.")
        except Exception as error:
            self._on_error(error)
            response = _error_response(HTTPStatus.INTERNAL_SERVER_ERROR, "The panel failed. Its log has the reason.")
        if not response.prepared:
            response.headers.update({**_RESPONSE_HEADERS, **self._access.response_headers})
        return response


def _error_response(status: int, text: str) -> web.Response:
    headers = {"WWW-Authenticate": "Bearer"} if status == HTTPStatus.UNAUTHORIZED else {}
    return web.json_response({"error": text[:_MAX_ERROR_LENGTH]}, status=status, headers=headers)


def _listen(address: str, port: int) -> socket.socket:
    try:
        return socket.create_server((address, port), family=socket.AF_INET6 if ":" in address else socket.AF_INET)
    except OSError as error:
        if error.errno in (errno.EADDRINUSE, errno.EACCES):
            advice = "Choose another port: panel_port:=N in a launch file, or PORT=N for make live."
        else:
            advice = "Set address to one that this computer has, or to 0.0.0.0."
        reason = os.strerror(error.errno or 0)
        raise ParameterError(f"The panel cannot listen on port {port} of {address}: {reason}. {advice}") from None
