"""A round under `scatter`, in windows, so that no client waits for too many stripes at once."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain

from codedcast.coding.striping import Stripe, Striping

WINDOW_BYTES = 8 << 20
# A small stripe counts as this long, which bounds the stripes in a window.
_LEAST_BYTES = WINDOW_BYTES // 2_048

# The stripes that are wanted at once, each with its clients.
Window = list[tuple[Stripe, list[int]]]


def plan_windows(
    striping: Striping,
    files_of: Mapping[int, Sequence[int]],
    only: Mapping[int, Sequence[range]] = {},
) -> list[Window]:
    """A stripe is in one window for all who want it, so that it crosses once.

    Of some files, `only` these stripes are needed.
    """
    askers: dict[int, list[int]] = defaultdict(list)
    for client, files in files_of.items():
        for file in dict.fromkeys(files):
            if striping.sizes[file]:
                askers[file].append(client)
    windows: list[Window] = []
    used: Counter[tuple[int, int]] = Counter()
    first_open = dict.fromkeys(files_of, 0)
    for file, clients in sorted(askers.items(), key=lambda item: -len(item[1])):
        for stripe in chain(*only.get(file, [range(striping.count(file))])):
            length = max(striping.extent(file, stripe)[1], _LEAST_BYTES)
            at = max(first_open[client] for client in clients)
            while full := [
                client for client in clients if used[client, at] + length > WINDOW_BYTES
            ]:
                for client in full:
                    first_open[client] += first_open[client] == at
                at += 1
            for client in clients:
                used[client, at] += length
            windows += [[] for _ in range(len(windows), at + 1)]
            windows[at].append((Stripe(file, stripe), clients))
    return windows
