"""When the state reaches the disk, and who waits for that."""

import asyncio
import re
import shutil
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing

import pytest

from codedcast_server.errors import StorageError
from codedcast_server.state.reports import RequestReport
from codedcast_server.state.store import DATABASE, Store
from tests.cluster import PATIENCE, until
from tests.pins import ROOT
from tests.server.state.asking import ask, ask_together, order
from tests.server.state.test_ledger import opened

_ASKING = """
import asyncio, os, pathlib, sys
from tests.server.state.asking import ask
from tests.server.state.test_ledger import opened

async def main():
    with opened(pathlib.Path(sys.argv[1])) as ledger:
        await ask(ledger, "a", "first")
        os.write(1, b"ASKING")
        await asyncio.gather(*(ask(ledger, "a", "one") for _ in range(50)))
        os.write(1, b"ACCEPTED")

asyncio.run(main())
"""


@pytest.mark.skipif(not shutil.which("strace"), reason="strace is not installed")
def test_many_requests_are_written_and_then_synced_once_before_any_is_accepted(tmp_path):
    trace = ["strace", "-fy", "--seccomp-bpf", "-o", tmp_path / "calls"]
    trace += ["-e", "trace=write,pwrite64,fsync,fdatasync"]
    command = [*trace, sys.executable, "-c", _ASKING, tmp_path / "state"]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True, timeout=PATIENCE)
    between = (tmp_path / "calls").read_text().split("ASKING")[1].split("ACCEPTED")[0]
    *writes, last = re.findall(rf"(\w+)\(\d+<[^>]*{DATABASE}-wal>", between)
    assert set(writes) == {"pwrite64"} and last in ("fsync", "fdatasync")


async def test_a_request_is_not_served_before_it_is_stored_even_if_its_caller_goes(monkeypatch):
    def slow(store, rows, durable):
        begun.set()
        assert release.wait(PATIENCE)
        save(store, rows, durable)

    begun, release, save = threading.Event(), threading.Event(), Store.save
    with opened(None) as ledger:
        monkeypatch.setattr(Store, "save", slow)
        first = asyncio.create_task(ask_together(ledger, "a", ["one"], key="k"))
        await asyncio.to_thread(begun.wait, PATIENCE)
        again = asyncio.create_task(ledger.batch_with("k"))
        second = asyncio.create_task(ask(ledger, "a", "two"))
        await asyncio.sleep(0)
        second.cancel()
        assert (ledger.head("a"), first.done(), again.done()) == (None, False, False)
        release.set()
        assert (await again).id == (await first).id == 1
        assert (await ask(ledger, "a", "three")).id == ledger.pending == 3


async def test_a_foreign_lock_is_named_and_stops_neither_the_loop_nor_reading(
    tmp_path, monkeypatch
):
    def watched(store, rows, durable):
        threads.append(threading.current_thread())
        save(store, rows, durable)

    threads, save = [], Store.save
    monkeypatch.setattr("codedcast_server.state.store._LOCK_SECONDS", 0.1)
    monkeypatch.setattr(Store, "save", watched)
    with opened(tmp_path) as ledger, closing(sqlite3.connect(tmp_path / DATABASE)) as other:
        await ask(ledger, "a", "one")
        other.execute("BEGIN EXCLUSIVE")
        saves = len(threads)
        calls = asyncio.gather(
            order(ledger, {"a": "two"}), ask(ledger, "b", "two"), return_exceptions=True
        )
        await until(lambda: len(threads) > saves)
        assert ledger.find(RequestReport, 1).file == "one"
        for error in await calls:
            assert isinstance(error, StorageError)
            assert "another process holds a lock" in str(error) and "room" not in str(error)
        other.rollback()
        assert (await order(ledger, {"a": "two"})).id == 1
        assert (ledger.pending, ledger.find(RequestReport, 2).round) == (2, 1)
        assert ledger.history.error is None and threading.current_thread() not in threads
