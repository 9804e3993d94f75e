import threading

import pytest

from apnearisk.api.request import Request
from apnearisk.api.source import read_source
from apnearisk.server import workload
from engine.cohort.study import Question
from engine.errors import ApneaRiskError


class MovedOn(Exception):
    pass


def move_on():
    raise MovedOn


@pytest.fixture(scope="module")
def clinic(demo_db):
    return read_source(demo_db, "demo-clinic")


@pytest.fixture(autouse=True)
def nothing_timed_yet(monkeypatch):
    monkeypatch.setattr(workload, "_last_cpu_s", {})


def asked(source, request, own_turn=None, while_waiting=lambda: None):
    return workload.answer(source, request, own_turn or threading.Semaphore(), while_waiting)


def test_an_analysis_that_was_slow_leaves_the_server_and_gives_the_same(clinic, monkeypatch):
    monkeypatch.setattr(workload, "SLOW_CPU_S", 0)
    request = Request("cox", Question("delta_hr_oxi", "mace"))
    in_the_server = asked(clinic, request)
    monkeypatch.setattr(workload, "analyse", None)  # only a helper can answer now
    assert asked(clinic, request).to_dict() == in_the_server.to_dict()
    with pytest.raises(ApneaRiskError, match="nonesuch"):
        asked(clinic, Request("cox", Question("nonesuch", "mace")))


def test_a_quick_view_is_answered_while_every_helper_is_busy_and_a_slow_one_waits(clinic, monkeypatch):
    monkeypatch.setattr(workload, "_turn_of_helper", threading.Semaphore(0))
    assert asked(clinic, Request("flow", Question())).cohort == "demo-clinic"
    own_turn, looks = threading.Semaphore(), iter([lambda: None, lambda: None, move_on])
    with pytest.raises(MovedOn):
        asked(clinic, Request("cox", Question(missing="impute")), own_turn, lambda: next(looks)())
    assert own_turn.acquire(blocking=False)


def test_a_visitor_has_one_helper_at_most(clinic, monkeypatch):
    monkeypatch.setattr(workload, "isolated", None)
    looks = iter([lambda: None, lambda: None, lambda: None, move_on])
    with pytest.raises(MovedOn):
        asked(clinic, Request("cox", Question(missing="impute")), threading.Semaphore(0), lambda: next(looks)())
