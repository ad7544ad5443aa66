"""Hand whole files to a client's writer, with no protocol around it."""

import asyncio

from codedcast.coding.striping import Stripe
from codedcast.wire import messages as wire
from codedcast_client.outputs import Outputs
from tests.client.scripted import file_of


def deliver(folder, files, mode=None, mtime_ns=None):
    """The names that are reported as delivered, and the reasons of those that failed."""
    (folder / "cache").mkdir(exist_ok=True)
    outputs, names = Outputs(folder / "out", folder / "cache", "a"), list(files)
    (folder / "out").mkdir(exist_ok=True)
    facts = {"mode": mode, "mtime": None if mtime_ns is None else divmod(mtime_ns, 10**9)}
    outputs.expect(wire.Begin(1, [file_of(name, data, **facts) for name, data in files.items()]))
    for file, data in enumerate(files.values()):
        assert outputs.accept(Stripe(file, 0), data)
    asyncio.run(outputs.settle())
    report = outputs.report()
    delivered = [name for start, end in report.delivered for name in names[start:end]]
    return delivered, {names[file]: reason for file, reason in sorted(report.errors.items())}


def files_in(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}
