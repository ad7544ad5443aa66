"""Run a server until it is told to stop."""

import asyncio
import signal
import socket
from contextlib import closing, suppress

import uvloop

from codedcast import events
from codedcast.errors import InputError
from codedcast_server.api.app import create_app
from codedcast_server.api.guards import is_loopback
from codedcast_server.placement import library
from codedcast_server.ports import allow_many_sockets, listen
from codedcast_server.service import Service
from codedcast_server.settings import Settings
from codedcast_server.state.store import Store
from codedcast_server.webserver import WebServer


def serve(settings: Settings, listening: socket.socket | None = None) -> None:
    if settings.token is None and not is_loopback(settings.host):
        raise InputError(
            f"other machines can reach a server on {settings.host!r}, so it needs a token: "
            "give one with --token or --token-file"
        )
    allow_many_sockets()
    with (
        listening or listen(settings.host, settings.port) as sock,
        closing(Store(settings.state)) as store,
    ):
        uvloop.run(_serve(Service(settings, store), sock))


async def _serve(service: Service, sock: socket.socket) -> None:
    settings = service.settings
    server = WebServer(create_app(service), settings)

    def stop(*_: object) -> None:
        if server.should_exit:
            return
        server.should_exit = True
        service.stopping.set()
        library.stopping.set()
        work.cancel()

    work = asyncio.create_task(service.run())
    work.add_done_callback(stop)
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop)
    host, port = sock.getsockname()[:2]
    where = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    url = f"{'https' if settings.certificate else 'http'}://{where}"
    events.event("listening", url=url, clients=settings.clients)
    await server.serve([sock])
    with suppress(asyncio.CancelledError):
        await work
    service.ledger.history.flush()
    events.event("stopped")
