"""Judge what the callers were told."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from codedcast_lab.loadtest.callers import Answer, Outcome


@dataclass(frozen=True)
class Problem:
    kind: Literal["lost", "wrong"]
    message: str


def problems(outcomes: Sequence[Outcome], digests: Mapping[str, str]) -> Iterator[Problem]:
    """At most one for each request. `digests` has the hash of every file in the library."""
    seen: set[int] = set()
    latest: dict[str, Answer] = {}
    for outcome in sorted(outcomes, key=lambda outcome: outcome.answer.id if outcome.answer else 0):
        asked, answer = f"{outcome.file} for {outcome.client}", outcome.answer
        if answer is None:
            yield Problem("lost", f"a request ({asked}): {outcome.trouble}")
            continue
        label = f"request {answer.id} ({asked})"
        if answer.id in seen:
            yield Problem("wrong", f"{label} has the id of another")
        elif answer.state != "delivered":
            why = answer.error or f"it is still {answer.state} after {outcome.seconds:.1f} s"
            yield Problem("lost", f"{label}: {why}")
        elif flaw := _flaw(outcome, answer, digests[outcome.file], latest.get(outcome.client)):
            yield Problem("wrong", f"{label} {flaw}")
        else:
            latest[outcome.client] = answer
        seen.add(answer.id)


def _flaw(asked: Outcome, answer: Answer, digest: str, before: Answer | None) -> str | None:
    """Ids rise as requests are accepted, and a round carries one file for each client."""
    if (answer.client, answer.file) != (asked.client, asked.file):
        return f"was answered with {answer.file} for {answer.client}"
    if not answer.ok or answer.round is None or answer.finished_at is None:
        return "is called delivered, but is not ok or has no round or end"
    if answer.digest != digest:
        return f"has the hash {answer.digest}, but the library's file {digest}"
    if before is not None and (
        answer.round <= (before.round or 0) or answer.finished_at < (before.finished_at or 0)
    ):
        return f"was not served after request {before.id}, which that client made earlier"
    return None
