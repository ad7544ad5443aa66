"""What must hold through every fault: no wrong file, no lost request, and flat memory."""

import hashlib
from collections import defaultdict
from statistics import median

from codedcast.filesystem.safe_paths import OWN_PREFIX

# The allocator and SQLite's cache settle at a pace of their own, so some growth is no leak.
MOST_GROWTH = 6 << 20
MOST_MORE_DESCRIPTORS = 8


def digest(data):
    return hashlib.sha256(data).digest()


class Books:
    """What has been allowed and promised since the system was last at rest."""

    def __init__(self, library):
        """`library` has each file's bytes by its name, and is what is placed."""
        self.versions = defaultdict(set, {name: {digest(data)} for name, data in library.items()})
        self.changed = set()
        self.touched = set()
        self.full_disks = set()
        self.promised = {}
        self._seen = {}

    def note_change(self, name, data=None):
        self.changed.add(name)
        if data is not None:
            self.versions[name].add(digest(data))

    def check_folder(self, client, out):
        """Whatever has its final name is a whole version of that file, at any moment."""
        for path in out.rglob("*"):
            name = path.relative_to(out).as_posix()
            if OWN_PREFIX in name or path.is_dir():
                continue
            facts = path.stat()
            stamp = (facts.st_ino, facts.st_size, facts.st_ctime_ns)
            if self._seen.get(path) != stamp:
                right = digest(path.read_bytes()) in self.versions[name]
                assert right, f"wrong file: {name} at {client}"
                self._seen[path] = stamp

    def check_outcome(self, client, report, out):
        """`report` is that of a request, or of one file in a round. True if it was delivered."""
        name, error = report["file"], report["error"]
        if report["state"] == "delivered":
            assert (out / name).is_file(), f"lost request: {client} lacks {name}: {report}"
            return True
        assert report["state"] == "failed", f"lost request: {client} still waits: {report}"
        excused = (
            (client in self.full_disks and "File too large" in error)
            or (name in self.changed and ("library" in error or "placement" in error))
            or (name in self.changed | self.touched and "being written to" in error)
        )
        assert excused, f"lost request: no fault explains this failure at {client}: {report}"
        return False


def growth(samples):
    """The last third's median over the middle third's. The first third is for warming up."""
    third = len(samples) // 3
    return median(samples[-third:]) - median(samples[third:-third]) if third else None


def check_flat(name, usages):
    """Returns the growth of the memory, or None if there were too few samples to tell."""
    memory, descriptors = (growth([usage[kind] for usage in usages]) for kind in (0, 1))
    if memory is not None:
        sizes = [size >> 20 for size, _ in usages]
        assert memory <= MOST_GROWTH, f"memory grows: {name} had {sizes} MiB at each rest"
        assert descriptors <= MOST_MORE_DESCRIPTORS, f"{name} leaks {descriptors} descriptors"
    return memory
