"""A cluster for tests of faults: three clients, of which the first is behind a proxy."""

import re
import resource
import shutil
import signal
from contextlib import contextmanager, suppress

from codedcast_client.download import partial_prefix
from tests.cluster import PATIENCE, Cluster, codedcast, eventually
from tests.integration.proxy import Proxy

STRIPE = 2 << 20
STRIPES = 6
FILE_BYTES = STRIPES * STRIPE
LARGE = dict.fromkeys(("one", "two", "three", "four"), FILE_BYTES)
SMALL = dict.fromkeys(LARGE, 60_000)
CACHES = {"a": "0.2", "b": "0.3", "c": "0.5"}
DEMANDS = {"a": "one", "b": "two", "c": "three"}

_FIELD = re.compile(r'(\w+)=("(?:[^"\\]|\\.)*"|\S+)')
_LINE = re.compile(rf"\d{{4}}-\S+Z (?:info|warning) (\w+)((?: {_FIELD.pattern})*)")


class Fleet(Cluster):
    def __init__(self, folder, sizes, *flags):
        super().__init__(folder, sizes)
        self.flags = flags
        self.proxy = Proxy()

    def __exit__(self, *reason):
        self.proxy.close()
        super().__exit__(*reason)

    def up(self):
        self.start_server()
        for name in CACHES:
            self.join(name)
        self.await_ready()
        return self

    def start_server(self, **popen):
        self.serve(len(CACHES), *self.flags, **popen)
        self.proxy.target = self.port

    def join(self, name, cache=None, **popen):
        server = self.proxy.url if name == "a" else None
        return self.client(name, cache or CACHES[name], server=server, **popen)

    def remove(self, name):
        """Kill a client, and wait until the server knows."""
        self.kill(name)
        eventually(lambda: not self.entry(name).get("connected"), f"the absence of {name}")

    def wipe(self, name):
        self.remove(name)
        shutil.rmtree(self.cache_dir(name))

    def stop(self, name):
        process = self.processes.pop(name)
        process.terminate()
        assert process.wait(PATIENCE) == 0

    @contextmanager
    def paused(self, name):
        self.processes[name].send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.processes[name].send_signal(signal.SIGCONT)

    @contextmanager
    def disk_of(self, name, size):
        """No file of the process can grow beyond `size`."""
        pid, kind = self.processes[name].pid, resource.RLIMIT_FSIZE
        before = resource.prlimit(pid, kind)
        resource.prlimit(pid, kind, (size, before[1]))
        try:
            yield
        finally:
            resource.prlimit(pid, kind, before)

    def settle(self):
        """End the faults, start the missing clients, and come to rest with no file delivered."""
        self.proxy.lift()
        for name in CACHES:
            if name not in self.processes or self.processes[name].poll() is not None:
                self.join(name)

        def at_rest():
            status = self.status()
            busy = status["pending_requests"] or status["round"]
            return not busy and {client["state"] for client in status["clients"]} == {"ready"}

        eventually(at_rest, "rest")
        for name in CACHES:
            shutil.rmtree(self.out(name))
            self.out(name).mkdir()
        return self

    def entry(self, name):
        return next((c for c in self.status()["clients"] if c["name"] == name), {})

    def ask(self, client, file):
        return self.post("/requests", {"client": client, "file": file})

    def outcome(self, request):
        found = self.get(f"/requests/{request['id']}", wait=True, timeout=PATIENCE - 5)
        assert found["finished_at"] is not None, found
        return found

    def deliver(self, demands):
        """Play a round, wait for the late too, and check every file."""
        return self.finish(self.round(demands, wait=False), demands)

    def finish(self, begun, demands):
        report = self.await_round(begun["id"])
        assert report["ok"], report
        self.assert_delivered(demands)
        assert not any(self.partial(name).exists() for name in demands)
        return report

    def command(self, *arguments):
        return codedcast(*arguments, "--server", self.url)

    def counter(self, name):
        return int(self.metric(f"codedcast_{name}_total"))

    def events(self, process, kind=None):
        """The fields of each event in a log, in which every line must be one event."""
        found = []
        for line in self.log(process).split("\n")[:-1]:
            if not line.startswith("error: "):
                match = _LINE.fullmatch(line)
                assert match, line
                if kind in (None, match[1]):
                    found.append({"event": match[1], **dict(_FIELD.findall(match[2]))})
        return found

    def cache_file(self, name):
        return next(self.cache_dir(name).glob("*.bin"), None)

    def cached_bytes(self, name):
        total = 0
        for path in self.cache_dir(name).glob("*.bin"):
            # A client that is being placed may drop a blob meanwhile.
            with suppress(FileNotFoundError):
                total += path.stat().st_size
        return total

    def partial(self, name):
        """An unfinished file, or a path that does not exist."""
        prefix = partial_prefix(name)
        return next(self.out(name).rglob(f"{prefix}*.part"), self.out(name) / prefix)

    def stripes_held(self, name, file):
        """How many stripes of an unfinished file are right."""
        held = self.partial(name).read_bytes() if self.partial(name).exists() else b""
        whole = (self.library / file).read_bytes()
        starts = range(0, len(held), STRIPE)
        return sum(held[at : at + STRIPE] == whole[at : at + STRIPE] for at in starts)

    def stall_delivery(self, demands=DEMANDS):
        """Begin a round, and hold it for `a` once that has a few stripes but not all."""
        self.proxy.arm("stall", "down", FILE_BYTES * 9 // 10)
        begun = self.round(demands, wait=False)
        eventually(lambda: self.stripes_held("a", demands["a"]) >= 2, "two stripes at a")
        return begun

    def stall_placement(self):
        """Start `a`, and hold its placement once it has a part of its cache."""
        self.proxy.arm("stall", "down", 3 << 20)
        self.join("a")
        eventually(lambda: self.cached_bytes("a") >= 2 << 20, "a part of the cache")


def part_of(report, name):
    return next(entry for entry in report["clients"] if entry["name"] == name)


def flip_byte(path, position):
    with path.open("r+b") as file:
        file.seek(position)
        (byte,) = file.read(1)
        file.seek(position)
        file.write(bytes([byte ^ 0x10]))
