"""The load test notices each way in which a server could fail its callers."""

from dataclasses import replace

import pytest

from codedcast_client.api.calls import TooManyError, UnavailableError
from codedcast_lab.loadtest import Callers, Outcome, Reply, Traffic, problems
from codedcast_lab.reports.summary import percentiles

DIGESTS = {"a": "hash-a", "b": "hash-b"}
FIRST = Reply(1, "alpha", "a", "delivered", True, 5, "hash-a", None, 100.0)
SECOND = replace(FIRST, id=2, round=6, finished_at=101.0)


def judge(*answers):
    return list(problems([Outcome("alpha", "a", 1.0, answer) for answer in answers], DIGESTS))


def test_right_answers_pass_in_whatever_order_they_come():
    assert judge(SECOND, FIRST) == []


@pytest.mark.parametrize(
    ("changes", "kind", "reason"),
    [
        ({"id": 1}, "wrong", "the id of another"),
        ({"file": "b", "digest": "hash-b"}, "wrong", "answered with b"),
        ({"client": "beta"}, "wrong", "for beta"),
        ({"digest": "hash-b"}, "wrong", "has the hash hash-b"),
        ({"digest": None}, "wrong", "has the hash None"),
        ({"ok": False}, "wrong", "is not ok"),
        ({"round": 4}, "wrong", "not served after request 1"),
        ({"finished_at": 99.0}, "wrong", "not served after request 1"),
        ({"state": "failed", "error": "disk full"}, "lost", "disk full"),
        ({"state": "late", "finished_at": None}, "lost", "still late"),
    ],
)
def test_each_flaw_is_one_problem(changes, kind, reason):
    (problem,) = judge(FIRST, replace(SECOND, **changes))
    assert problem.kind == kind and reason in problem.message


def test_percentiles_are_times_that_were_measured():
    assert percentiles(range(200, 0, -1)) == {"p50": 100, "p95": 190, "p99": 198, "max": 200}
    assert set(percentiles([7]).values()) == {7}
    assert percentiles([]) is None


class Scripted:
    """Stands in for a server, and gives these replies in turn."""

    def __init__(self, *replies):
        self.replies, self.paths = iter(replies), []

    def call(self, path, body, wait):
        self.paths.append(path)
        if isinstance(reply := next(self.replies), Exception):
            raise reply
        return {key: getattr(reply, key) for key in Reply.__slots__}

    insist = call

    def close(self):
        pass


def play(server, **traffic):
    callers = Callers(Traffic(callers=1, **traffic), ["alpha"], ["a"])
    callers.start(lambda: server)
    assert callers.over.wait(60)
    return callers


def test_a_caller_asks_again_after_a_429_and_follows_what_is_pending():
    server = Scripted(TooManyError(), replace(FIRST, state="pending", finished_at=None), FIRST)
    callers = play(server, requests=1)
    assert server.paths == ["/requests", "/requests", "/requests/1"]
    assert (callers.refused, [outcome.answer for outcome in callers.outcomes]) == (1, [FIRST])


def test_a_call_without_an_answer_is_lost_and_ends_its_caller():
    callers = play(Scripted(FIRST, UnavailableError("no answer")), requests=5)
    (problem,) = problems(callers.outcomes, DIGESTS)
    assert (len(callers.outcomes), problem.kind) == (2, "lost") and "no answer" in problem.message


def test_nothing_is_sent_after_the_duration():
    assert play(Scripted(), duration=-1).outcomes == []
