"""A fetcher that answers from memory, so that a test decides what arrives and when."""

import asyncio
import random
from dataclasses import dataclass

from codedcast.coding.digest import digest
from codedcast.coding.listing import Source
from codedcast.coding.striping import LONGEST_STRIPE
from codedcast.errors import Unavailable
from codedcast.stream.catalogue_sync import Copy, by_bucket
from codedcast.stream.files import File
from codedcast.stream.wants import Urgency

MODIFIED = 1_700_000_000


def content(name, size):
    return random.Random(name).randbytes(size)


def described(name, data, mtime=MODIFIED):
    starts = range(0, len(data), LONGEST_STRIPE)
    digests = b"".join(digest(data[start : start + LONGEST_STRIPE]) for start in starts)
    return File(name, digests, Source(len(data)), mtime=(mtime, 0))


def tell(catalogue, files):
    """Do as a server does, and give the bytes that it would send."""
    files = list(files)
    buckets = by_bucket([file.name for file in files])
    pages = Copy(catalogue.summary()).changes(buckets, files.__getitem__)
    catalogue.update(changes := {number: each for page in pages for number, each in page.items()})
    return sum(map(len, changes.values()))


@dataclass(eq=False)
class Fetch:
    fetcher: "Fetcher"
    file: File
    chunk: tuple
    urgency: Urgency
    result: asyncio.Future
    holders: int = 0

    def hurry(self, urgency):
        self.urgency = min(self.urgency, urgency)
        asyncio.get_running_loop().call_soon(self.fetcher.send)

    def release(self):
        self.holders -= 1
        if not self.holders:
            self.fetcher.wants.remove(self)
            self.result.cancel()


class Fetcher:
    """It sends what is needed, as far as its `allowance` of chunks goes. Nothing rides along."""

    def __init__(self, sizes):
        self.contents = {name: content(name, size) for name, size in sizes.items()}
        self.files = {name: described(name, data) for name, data in self.contents.items()}
        self.problem = None
        self.cached, self.gone = set(), set()
        self.wants, self.sent, self.reported = [], [], []
        self.allowance = float("inf")

    def held(self, file, chunk):
        return self.contents[file.name][slice(*chunk)] if file.name in self.cached else None

    def want(self, file, chunk, urgency):
        want = next((w for w in self.open() if (w.file, w.chunk) == (file, chunk)), None)
        if want is None:
            want = Fetch(self, file, chunk, urgency, asyncio.get_running_loop().create_future())
            self.wants.append(want)
        want.holders += 1
        want.hurry(urgency)
        return want

    def report(self, reading):
        self.reported.append(reading.files)

    def open(self, urgency=None):
        return [w for w in self.wants if not w.result.done() and urgency in (None, w.urgency)]

    def send(self, urgency=Urgency.READER):
        for want in self.open(urgency):
            if want.file.name in self.gone:
                want.result.set_exception(Unavailable(f"{want.file.name} has changed"))
            elif self.problem is None and len(self.sent) < self.allowance:
                self.sent.append((want.file.name, want.chunk))
                want.result.set_result(self.contents[want.file.name][slice(*want.chunk)])
