"""All that clients want under one placement, and the rule that serves each want."""

from collections.abc import Sequence, Set

from codedcast.scheme.scatter import Scatter
from codedcast.stream.plain import Plain
from codedcast.stream.wants import Range, Rule, Signals, Urgency


class Scheduler:
    """Under `scatter` signals are `Cliques`. What a scheme's fixed list does not cover goes plain.

    So does a repair, and whatever is wanted again because a cache has proved to be damaged, or by
    a client that shares no channel with the others.
    """

    def __init__(
        self, scatter: Scatter | None, sizes: Sequence[int], keys: Sequence[bytes]
    ) -> None:
        self._sizes = sizes
        self._block_bytes = scatter.block_bytes if scatter else 1
        self._plain = Plain()
        self._plain_lead = 0.0
        self._cliques = None
        if scatter is not None:
            # It needs numpy, which a server under any other scheme does without.
            from codedcast.stream.cliques import Cliques

            self._cliques = Cliques(scatter, sizes, keys)
        self._rules: list[Rule] = [self._plain, *([self._cliques] if self._cliques else ())]

    def rely(self, client: int, unplaced: Set[int] | None) -> None:
        """Count on a client's cache for all files but these, or with None for no file."""
        if self._cliques:
            self._cliques.rely(client, unplaced)

    def want(
        self, client: int, file: int, ranges: Sequence[Range], urgency: Urgency, plain: bool = False
    ) -> None:
        block, size = self._block_bytes, self._sizes[file]
        ragged = any(start % block or (end % block and end < size) for start, end in ranges)
        self._rules[0 if plain or ragged else -1].want(client, file, ranges, urgency)

    def want_lacking(self, client: int, file: int, within: Range) -> None:
        """For a round under `scatter`: the blocks there that the client's cache does not give."""
        assert self._cliques is not None
        self._cliques.want_lacking(client, file, within, Urgency.JOB)

    def is_owed(self, client: int) -> bool:
        """Whether a round still has something to send to this client."""
        return self._rules[-1].needs(client, Urgency.JOB)

    def hurry(self, client: int, file: int, within: Range, urgency: Urgency) -> None:
        for rule in self._rules:
            rule.hurry(client, file, within, urgency)

    def drop(self, client: int, file: int, within: Range) -> None:
        for rule in self._rules:
            rule.drop(client, file, within)

    def leave(self, client: int) -> None:
        for rule in self._rules:
            rule.leave(client)

    def wanted_bytes(self, client: int) -> int:
        return sum(rule.wanted_bytes(client) for rule in self._rules)

    def for_readers(self, most_bytes: int, absent: Set[int]) -> Signals | None:
        """The two rules take turns, so that each reader gets about as many bytes under either."""
        for rule in self._rules[:: 1 if self._plain_lead <= 0 else -1]:
            if signals := rule.take(Urgency.READER, most_bytes, absent):
                each = sum(signals.lengths) / len(signals.clients)
                lead = self._plain_lead + (each if rule is self._plain else -each)
                self._plain_lead = min(max(lead, -most_bytes), most_bytes)
                return signals
        return None

    def for_repairs(self, most_bytes: int, absent: Set[int]) -> Signals | None:
        return self._plain.take(Urgency.JOB, most_bytes, absent)

    def for_a_round(self, most_bytes: int, absent: Set[int]) -> Signals | None:
        return self._rules[-1].take(Urgency.JOB, most_bytes, absent)
