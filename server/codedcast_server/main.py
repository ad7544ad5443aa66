"""Run a server until it is told to stop."""

import asyncio
import signal
import socket
import ssl
from collections.abc import Callable
from contextlib import closing, suppress

import uvloop

from codedcast import events
from codedcast.errors import InputError
from codedcast.memory import use_one_heap
from codedcast.web.hosts import is_loopback
from codedcast.web.ports import allow_many_sockets, listen, tls_context, url_of
from codedcast_server.api.refusals import Refusals
from codedcast_server.model import backend
from codedcast_server.service import Service
from codedcast_server.settings import Settings
from codedcast_server.state.store import Store
from codedcast_server.web.app import create_app
from codedcast_server.web.server import web_server


def serve(
    settings: Settings, descriptor: int | None = None, ready: Callable[[], None] = lambda: None
) -> None:
    """`descriptor` is a socket that listens already. `ready` is called once calls are taken."""
    listening = None if descriptor is None else socket.socket(fileno=descriptor)
    host = settings.host if listening is None else listening.getsockname()[0]
    if settings.token is None and not is_loopback(host):
        raise InputError(
            f"other machines can reach a server on {host!r}, so it needs a token: "
            "give one with --token or --token-file"
        )
    tls = tls_context(settings.certificate, settings.key) if settings.certificate else None
    allow_many_sockets()
    use_one_heap()
    with (
        listening or listen(settings.host, settings.port) as sock,
        closing(Store(settings.state)) as store,
    ):
        service = Service(settings, store)
        uvloop.run(_serve(service, sock, tls, ready))
        service.ledger.history.close()
    events.event("stopped")


async def _serve(
    service: Service, sock: socket.socket, tls: ssl.SSLContext | None, ready: Callable[[], None]
) -> None:
    refusals = Refusals(service.metrics)
    server = web_server(create_app(service, refusals), refusals, tls)

    def stop(*_: object) -> None:
        if server.should_exit:
            return
        server.should_exit = True
        service.stopping.set()
        backend.stopping.set()
        work.cancel()

    work = asyncio.create_task(service.run())
    work.add_done_callback(stop)
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop)
    url = url_of(sock, "https" if tls else "http")
    events.event("listening", url=url, clients=service.settings.clients)
    ready()
    await server.serve([sock])
    with suppress(asyncio.CancelledError):
        await work
