"""Who may call the server. Tokens are kept as hashes, in a database of their own."""

import asyncio
import hashlib
import hmac
import secrets
import sqlite3
import time
from collections.abc import Awaitable
from contextlib import closing
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any, Literal, get_args

from codedcast import events
from codedcast.errors import InputError
from codedcast_server import limits
from codedcast_server.errors import ConflictError, ForbiddenError, StorageError

Role = Literal["client", "monitor", "admin"]

DATABASE = "tokens.sqlite"
_LOCK_SECONDS = 2
_TABLE = """CREATE TABLE IF NOT EXISTS tokens (
    hash BLOB PRIMARY KEY, role TEXT NOT NULL, client TEXT, id TEXT NOT NULL UNIQUE,
    created_at REAL NOT NULL)"""


@dataclass(frozen=True)
class Caller:
    """The holder of a token. Only the role of a client has a `client`."""

    role: Role
    client: str | None = None
    id: str = ""
    created_at: float = 0.0

    def require(self, client: str) -> None:
        """A client's token acts for that client alone."""
        if self.role == "client" and client != self.client:
            raise ForbiddenError(
                f"this token is for the client {self.client!r} alone: another client needs "
                "its own token, or an admin's"
            )


_OWNER = Caller("admin")


class Tokens:
    """`owner` is the token of `serve --token`. Without one, every caller is an admin.

    Without a folder, the added tokens end with the process.
    """

    def __init__(self, owner: str | None, folder: Path | None) -> None:
        self._owner = None if owner is None else _hash(owner)
        self._path = folder and folder / DATABASE
        self._added = self._load()
        self._connections: dict[asyncio.Future[None], Caller] = {}
        self._changing = asyncio.Lock()
        if self._added and owner is None:
            events.warning("tokens_unused", reason="without --token, every caller is an admin")

    def identify(self, token: str) -> Caller | None:
        """Only hashes are compared, so the time that it takes says nothing about a token."""
        given = _hash(token)
        if self._owner is None or hmac.compare_digest(given, self._owner):
            return _OWNER
        return self._added.get(given)

    def added(self) -> list[Caller]:
        return list(self._added.values())

    def connected(self) -> set[str]:
        """The ids of the tokens with which a client is connected."""
        return {caller.id for caller in self._connections.values()}

    async def add(self, role: Role, client: str | None) -> tuple[Caller, str]:
        """A token has 256 random bits, so a fast hash hides it as well as a slow one would."""
        if self._owner is None:
            raise ConflictError(
                "this server has no token of its own, so it lets every caller do everything: "
                "start it with --token-file first"
            )
        # The prefix keeps a token from starting with a dash, and lets scanners for secrets find it.
        token = f"cct_{secrets.token_urlsafe(32)}"
        caller = Caller(role, client, secrets.token_hex(6), time.time())
        async with self._changing:
            if len(self._added) >= limits.MAX_TOKENS:
                raise ConflictError(f"the limit is {limits.MAX_TOKENS:,} tokens: revoke some")
            row = (_hash(token), *astuple(caller))
            await self._write("INSERT INTO tokens VALUES (?, ?, ?, ?, ?)", row)
            self._added[_hash(token)] = caller
        events.event("token_added", id=caller.id, role=role, client=client)
        return caller, token

    async def revoke(self, id: str) -> Caller | None:
        """It returns once the token's connections have ended, or None if there is no such token."""
        async with self._changing:
            key = next((key for key, caller in self._added.items() if caller.id == id), None)
            if key is None:
                return None
            await self._write("DELETE FROM tokens WHERE id = ?", (id,))
            caller = self._added.pop(key)
        ending = [task for task, user in self._connections.items() if user is caller]
        for task in ending:
            task.cancel()
        await asyncio.gather(*ending, return_exceptions=True)
        events.event("token_revoked", id=id, client=caller.client, connections=len(ending))
        return caller

    async def until_revoked(self, caller: Caller, connection: Awaitable[None]) -> bool:
        """Carry a connection, and say whether it ended because its token was revoked."""
        task = asyncio.ensure_future(connection)
        self._connections[task] = caller
        try:
            await asyncio.wait([task])
        finally:
            task.cancel()
            del self._connections[task]
        if not task.cancelled():
            task.result()
        return task.cancelled()

    def _load(self) -> dict[bytes, Caller]:
        if self._path is None or not self._path.exists():
            return {}
        try:
            rows = self._execute("SELECT * FROM tokens ORDER BY created_at")
            if any(row[1] not in get_args(Role) for row in rows):
                raise sqlite3.DataError("it has a role that this release does not know")
        except sqlite3.Error as error:
            raise InputError(
                f"cannot read the tokens in {self._path} ({error}): restore that file, or move it "
                "away and add the tokens anew"
            ) from None
        return {row[0]: Caller(*row[1:]) for row in rows}

    async def _write(self, statement: str, values: tuple[object, ...]) -> None:
        try:
            if self._path is not None:
                await asyncio.to_thread(self._execute, statement, values)
        except sqlite3.Error as error:
            raise StorageError(
                f"cannot write {self._path} ({error}), so the tokens are as they were: "
                "correct that, and ask again"
            ) from None

    def _execute(self, statement: str, values: tuple[object, ...] = ()) -> list[Any]:
        with closing(sqlite3.connect(str(self._path), timeout=_LOCK_SECONDS)) as db, db:
            # With less, a power cut could bring a revoked token back.
            db.executescript(f"PRAGMA synchronous = EXTRA; PRAGMA fullfsync = ON; {_TABLE}")
            return db.execute(statement, values).fetchall()


def _hash(token: str) -> bytes:
    return hashlib.sha256(token.encode()).digest()
