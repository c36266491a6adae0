"""The short form of `make chaos`, and proof that its checker can fail."""

import pytest

from statecast.client import Outcome
from tests.chaos.checker import check_figures, check_ticks
from tests.chaos.feeds import Feed, Told
from tests.chaos.history import Plan, run

SHORT = Plan(streams=120, ticks=60, rounds=1, seconds=300)
LOSSY = SHORT._replace(
    layout="sentinel", streams=240, ticks=40, faults=("crash_master_ahead_of_replica",)
)


@pytest.mark.parametrize("layout", ["single", "cluster", "sentinel"])
def test_every_acknowledged_tick_is_there_once_through_faults(layout, program, tmp_path):
    report = run(SHORT._replace(layout=layout), program("redis-server"), tmp_path)
    assert not report.findings, "\n".join(map(str, report.findings))
    assert report.answers["applied"] > 5_000
    assert min(report.answers["amend applied"], report.answers["amend duplicate"]) > 10
    assert any(name.startswith("cut_") for name in report.faults)
    assert bool(report.faults["move_slot"]) == (layout == "cluster")


@pytest.mark.parametrize(
    ("check", "symptoms"), [("version", {"lost", "unreadable"}), ("sequence", {"twice"})]
)
def test_the_checker_fails_when_a_check_is_taken_out(check, symptoms, program, tmp_path):
    plan = SHORT._replace(streams=60, without=check)
    report = run(plan, program("redis-server"), tmp_path)
    assert symptoms & {finding.kind for finding in report.findings}


def test_the_checker_fails_when_a_retried_amendment_is_not_known(program, tmp_path):
    plan = SHORT._replace(streams=40, ticks=24, faults=("flush_scripts",) * 2)
    report = run(plan._replace(without="amendment-id"), program("redis-server"), tmp_path)
    assert "miscorrected" in {finding.kind for finding in report.findings}


def test_a_fail_over_loses_answered_ticks_unless_the_servers_wait(program, tmp_path):
    report = run(LOSSY._replace(without="wait"), program("redis-server"), tmp_path)
    assert "lost" in {finding.kind for finding in report.findings}


def test_clients_that_resend_make_up_for_what_a_fail_over_loses(program, tmp_path):
    report = run(LOSSY._replace(resend=True), program("redis-server"), tmp_path)
    assert not report.findings, "\n".join(map(str, report.findings))


def bare_feed():
    outcomes = Outcome.APPLIED, Outcome.UNKNOWN, Outcome.REJECTED
    told = [Told(place, outcome, place + 1, 7.0, "", 0) for place, outcome in enumerate(outcomes)]
    return Feed("s", [10.0, 20.0, 30.0], sequenced=False, told=told)


@pytest.mark.parametrize(
    ("held", "kinds"),
    [
        ([10.0], []),
        ([10.0, 20.0], []),
        ([20.0], ["lost"]),
        ([10.0, 20.0, 20.0], ["twice"]),
        ([10.0, 30.0], ["phantom"]),
    ],
)
def test_only_a_tick_in_doubt_may_be_either_there_or_not(held, kinds):
    assert [kind for kind, _ in check_ticks([bare_feed()], held)] == kinds


def test_an_answer_from_another_state_is_found():
    assert not list(check_figures([bare_feed()], [10.0], [7.0]))
    assert list(check_figures([bare_feed()], [10.0], [7.000000000000001]))
