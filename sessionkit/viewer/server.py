"""Serving the page. EEG is health data, so only this computer's own browser gets an answer, and only with the token."""

import hmac
import os
import secrets
import socket
import threading
from collections.abc import Callable

import uvicorn
from starlette.datastructures import Headers, MutableHeaders, QueryParams
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sessionkit.errors import SessionkitError

HOST = "127.0.0.1"
REPORT_PATH = "/report"
_ALWAYS = {
    "cache-control": "no-store",
    "referrer-policy": "no-referrer",
    "x-content-type-options": "nosniff",
    "x-frame-options": "DENY",
    "cross-origin-resource-policy": "same-origin",
}
_REFUSAL = "Open the whole address that sessionkit printed, with its token, on the computer where it runs."


class Gate:
    """Refuses a request that lacks the token, or that names another host or comes from another site."""

    def __init__(self, port: int) -> None:
        self.token = secrets.token_urlsafe(24)
        self._hosts = [f"{name}:{port}".removesuffix(":80") for name in (HOST, "localhost")]

    def report_token(self, name: str) -> str:
        """Opens that one report and nothing else, since a report can read its own address."""
        return hmac.new(self.token.encode(), os.fsencode(name), "sha256").hexdigest()[:32]

    def around(self, app: ASGIApp) -> ASGIApp:
        async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
            async def send_with_headers(message: Message) -> None:
                if message["type"] == "http.response.start":
                    MutableHeaders(scope=message).update(_ALWAYS)
                await send(message)

            await (app if self._admits(scope) else PlainTextResponse(_REFUSAL, 403))(
                scope, receive, send_with_headers
            )

        return guarded

    def _admits(self, scope: Scope) -> bool:
        headers, query = Headers(scope=scope), QueryParams(scope["query_string"])
        host = headers.get("host", "").lower()
        token = self.report_token(query.get("name", "")) if scope["path"] == REPORT_PATH else self.token
        return (
            host in self._hosts
            and headers.get("origin", f"http://{host}") == f"http://{host}"
            and hmac.compare_digest(query.get("token", "").encode(), token.encode())
        )


class PageServer:
    """Listens from the moment that it is made, and answers from a thread of its own until it is closed."""

    def __init__(self, port: int, build: Callable[[Gate], ASGIApp]) -> None:
        """With port 0 it takes a free one."""
        try:
            self._socket = socket.create_server((HOST, port))
        except OSError as error:
            raise SessionkitError(
                f"The page cannot use port {port} ({os.strerror(error.errno or 0)}). "
                "Choose another --port, or leave it out."
            ) from None
        # Without this, a small answer waits 40 ms for the browser's acknowledgement.
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        port = self._socket.getsockname()[1]
        gate = Gate(port)
        self.url = f"http://{HOST}:{port}/?token={gate.token}"
        config = uvicorn.Config(
            gate.around(build(gate)),
            http="h11",
            ws="none",
            loop="asyncio",
            lifespan="off",
            interface="asgi3",
            log_config=None,
            log_level="critical",
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=1,
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(
            target=self._server.run, args=([self._socket],), name="page", daemon=True
        )
        self._thread.start()

    def close(self) -> None:
        self._server.should_exit = True
        self._thread.join(2)
        self._socket.close()
