import threading
from concurrent.futures import CancelledError

import pytest

from codedcast.errors import CodedcastError
from codedcast.planning.programme.formulation import Problem, formulate
from codedcast.solving import highs as solver
from codedcast.solving.highs import LinearProgramme
from codedcast.solving.threads import Memo, checkpoint, stoppable, together

PATIENCE = 60


def test_results_keep_their_order_whichever_finishes_first():
    second_done, counts = threading.Event(), []
    tasks = [lambda: second_done.wait(PATIENCE) and "first", lambda: second_done.set() or "second"]
    assert together(tasks, counts.append) == ["first", "second"]
    assert counts == [1, 2]


def fail_once(started):
    def fail():
        assert started.wait(PATIENCE)
        raise KeyError("the cause")

    return fail


def test_a_failure_brakes_a_nested_task_and_is_the_one_reported():
    started, braked = threading.Event(), threading.Event()

    def deaf():
        started.set()
        braked.wait(PATIENCE)

    with pytest.raises(KeyError, match="the cause"):
        together([lambda: together([lambda: stoppable(deaf, braked.set)]), fail_once(started)])
    assert braked.is_set()


def test_a_loop_gives_up_at_its_checkpoint():
    started, ended = threading.Event(), []

    def loop():
        started.set()
        with pytest.raises(CancelledError):
            for _ in range(PATIENCE * 100):
                checkpoint()
                threading.Event().wait(0.01)
        ended.append("stopped")

    with pytest.raises(KeyError):
        together([loop, fail_once(started)])
    assert ended == ["stopped"]
    checkpoint()


def test_a_stopped_job_interrupts_the_solver(monkeypatch):
    import highspy

    started, statuses, run = threading.Event(), [], highspy.Highs.run

    def watched(highs):
        started.set()
        run(highs)
        statuses.append(highs.getModelStatus())

    monkeypatch.setattr(highspy.Highs, "run", watched)
    programme, _ = formulate(Problem([k / 12 for k in range(1, 11)], 11, 10))
    with pytest.raises(KeyError):
        together([programme.solve, fail_once(started)])
    assert statuses == [highspy.HighsModelStatus.kInterrupt]


def test_a_programme_without_a_solution_is_an_error():
    programme = LinearProgramme()
    programme.row([(programme.variable(cost=1), 1)], high=-1)
    with pytest.raises(CodedcastError, match="no optimum"):
        programme.solve()


def test_the_least_cost_is_found_at_a_vertex_if_interior_point_stops_short(monkeypatch):
    programme, _ = formulate(Problem([0.1, 0.2, 0.3], 4, 3))
    assert programme.least_cost() == pytest.approx(1.8, abs=1e-9)
    monkeypatch.setitem(solver._NO_VERTEX, "ipm_iteration_limit", 1)
    assert programme.least_cost() == pytest.approx(1.8, abs=1e-9)


def test_a_memo_computes_once_and_forgets_the_least_recent():
    memo, computed = Memo(2), []
    for key in "abacab":
        assert memo.get(key, lambda key=key: computed.append(key) or key.upper()) == key.upper()
    assert computed == ["a", "b", "c", "b"]


def test_a_memo_keeps_no_failure():
    memo = Memo(2)
    with pytest.raises(ZeroDivisionError):
        memo.get("key", lambda: 1 / 0)
    assert memo.get("key", lambda: 1) == 1
