"""How long a proof takes, and a refusal."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from codedcast.errors import CodedcastError
from codedcast.planning.planner import plan_scheme
from codedcast.scheme.system import System
from codedcast.verification.verifier import verify
from codedcast_lab.bench.figure import Figure, Target
from codedcast_lab.bench.rig import MB, Rig, UnmeasurableError

_SAMPLE = 1000
_SIGNAL = '{"lanes":[{"client":1,"pieces":["a"]}]}'
# The command, and then its own peak. A child's ru_maxrss would include this process's memory.
_MEASURED = """
import re, sys
from codedcast_cli.main import execute
status = execute(sys.argv[1:])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
sys.exit(status)
"""


def proofs(rig: Rig) -> Iterator[Figure]:
    if not Path("/proc/self/status").exists():
        raise UnmeasurableError("memory is read from Linux's /proc")
    four = ("--caches", "0.1,0.2,0.3,0.4", "--files", "5")
    samples = [_verify(0, *four)[0] for _ in rig.times("Proving, K = 4")]
    yield Figure("codedcast verify, K = 4", "s", samples, Target(most=4))
    yield _by_pattern(rig)
    yield from _refusal(rig)


def _by_pattern(rig: Rig) -> Figure:
    clients = 4 if rig.quick else 6
    scheme = plan_scheme(System.of([f"{k}/10" for k in range(1, clients + 1)], clients))
    complete: list[float] = []
    sampled: list[float] = []
    for _ in rig.times(f"Proving, K = {clients}"):
        for seconds, demands in ((complete, None), (sampled, rig.size(_SAMPLE))):
            start = time.perf_counter()
            verdict = verify(scheme, demands=demands)
            seconds.append(time.perf_counter() - start)
            if not verdict or verdict.exhaustive != (demands is None):
                raise CodedcastError(f"a proof in the benchmark gave {verdict!r}")
    name, baseline = f"Proof of every demand, K = {clients}", f"a sample of {_SAMPLE:,} demands"
    return Figure(name, "s", complete, Target(most=1), baseline, sampled)


def _refusal(rig: Rig) -> Iterator[Figure]:
    signals = 60_000 if rig.quick else 3_200_000
    head = {"version": 1, "files": 1, "caches": [0], "pieces": [{"name": "a", "size": 1}]}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scheme.json")
        with path.open("w") as file:
            file.write(f'{json.dumps(head)[:-1]}, "signals": [')
            file.writelines(f"{_SIGNAL}," for _ in range(signals - 1))
            file.write(_SIGNAL + "]}")
        runs = [_verify(2, str(path)) for _ in rig.times("Refusing a scheme file")]
    name = f"Refusing {signals:,} signals"
    yield Figure(name, "s", [seconds for seconds, _ in runs], Target(most=2))
    yield Figure(f"{name}, memory", "MB", [memory for _, memory in runs], Target(most=300))


def _verify(status: int, *arguments: str) -> tuple[float, float]:
    """The whole command's seconds, and its peak memory in MB."""
    start = time.perf_counter()
    command = [sys.executable, "-P", "-c", _MEASURED, "verify", *arguments]
    ended = subprocess.run(command, capture_output=True, text=True)
    if ended.returncode != status:
        last = ended.stderr.strip().rpartition("\n")[2]
        raise CodedcastError(f"`codedcast verify` failed in the benchmark: {last}")
    return time.perf_counter() - start, int(ended.stdout.split()[-1]) * 1024 / MB
