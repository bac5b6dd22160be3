"""The local server: a few fixed files, and a WebSocket for each tab."""

import asyncio
import errno
import json
import os
import socket
from collections.abc import Callable
from contextlib import suppress
from importlib.resources import files
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route, WebSocketRoute
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocket, WebSocketDisconnect

from epimacro.errors import InputError
from epimacro.explorer.library import START, Library
from epimacro.explorer.question import MAX_MESSAGE, read_message
from epimacro.explorer.session import Session

HOST, MAX_TABS, MAX_UNREAD = "127.0.0.1", 16, 200
#: Seconds between looks at the model's files.
POLL = 0.3
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def listen(port: int) -> socket.socket:
    """A socket on the loopback address. Port 0 takes a free one."""
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        cause = "it is in use" if error.errno == errno.EADDRINUSE else os.strerror(error.errno or 0)
        raise InputError(
            f"Port {port} cannot be opened: {cause}. Choose another with --port, or leave that out."
        ) from None


def server_for(library: Library, port: int) -> uvicorn.Server:
    config = uvicorn.Config(
        _only_from_this_page(_application(library), port),
        interface="asgi3",
        ws="websockets-sansio",
        ws_max_size=5 * MAX_MESSAGE,
        ws_per_message_deflate=False,
        lifespan="off",
        proxy_headers=False,
        log_config=None,
        access_log=False,
        timeout_graceful_shutdown=1,
    )
    return uvicorn.Server(config)


def _only_from_this_page(app: ASGIApp, port: int) -> ASGIApp:
    """Any site that the person has open can call a local port, or point its own name at it."""
    names = (HOST, "localhost")
    hosts = {f"{name}:{port}" for name in names} | set(names if port == 80 else ())

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)
        host, origins = headers.getlist("host"), headers.getlist("origin")
        if len(host) == 1 and host[0] in hosts and set(origins) <= {f"http://{host[0]}"}:
            await app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            refusal = PlainTextResponse(f"Open http://{HOST}:{port} itself.", 403)
            await refusal(scope, receive, send)

    return guarded


def _application(library: Library) -> Starlette:
    page = {file.name: file.read_bytes() for file in (files(__package__) / "page").iterdir()}
    tabs: set[WebSocket] = set()

    async def static(request: Request) -> Response:
        name = request.path_params.get("name", "index.html")
        if name not in page:
            return PlainTextResponse("There is no such page.", 404)
        return Response(page[name], headers=_HEADERS, media_type=_TYPES[name.rpartition(".")[2]])

    async def tab(connection: WebSocket) -> None:
        await connection.accept()
        if len(tabs) >= MAX_TABS:
            await connection.close(1013, f"At most {MAX_TABS} tabs can be open. Close one.")
            return
        tabs.add(connection)
        try:
            await _converse(connection, library)
        finally:
            tabs.discard(connection)

    return Starlette(
        routes=[Route("/", static), WebSocketRoute("/ws", tab), Route("/{name}", static)]
    )


async def _converse(connection: WebSocket, library: Library) -> None:
    loop, unread = asyncio.get_running_loop(), asyncio.Queue[str](MAX_UNREAD)

    def enqueue(text: str) -> None:
        if unread.full():  # The oldest gives way, so that a tab that reads nothing holds no more.
            unread.get_nowait()
        unread.put_nowait(text)

    def send(fields: dict[str, Any]) -> None:
        text = json.dumps(fields, allow_nan=False, separators=(",", ":"))
        with suppress(RuntimeError):  # The server has stopped.
            loop.call_soon_threadsafe(enqueue, text)

    async def write() -> None:
        with suppress(WebSocketDisconnect, RuntimeError):
            while True:
                await connection.send_text(await unread.get())

    session = Session(library, send)
    send({"stage": "choices", "choices": library.choices()})
    tasks = [asyncio.create_task(work) for work in (write(), _announce_saves(library, send))]
    try:
        while (event := await connection.receive())["type"] != "websocket.disconnect":
            try:
                session.ask(read_message(event.get("text")))
            except InputError as error:
                send({"stage": "refused", "error": str(error)})
    finally:
        session.close()
        for task in tasks:
            task.cancel()


async def _announce_saves(library: Library, send: Callable[[dict[str, Any]], None]) -> None:
    seen = library.version(START)
    while True:
        await asyncio.sleep(POLL)
        if (version := library.version(START)) != seen:
            seen = version
            send({"stage": "saved"})
