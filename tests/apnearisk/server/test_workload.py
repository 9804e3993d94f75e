import pickle
import threading
from contextlib import suppress
from weakref import WeakSet

import pytest

from apnearisk.api.analyses import analyse
from apnearisk.api.source import read_source
from apnearisk.kinds import KINDS
from apnearisk.request import Request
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
def another_visitor(monkeypatch):
    monkeypatch.setattr(workload, "_last_cpu_s", {})
    monkeypatch.setattr(workload, "_clients", WeakSet())
    workload._note_request(other := workload.Client())
    return other


def asked(source, request, client=None, while_waiting=lambda: None):
    return workload.answer(source, request, client or workload.Client(), while_waiting)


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
    client, looks = workload.Client(), iter([lambda: None, lambda: None, move_on])
    with pytest.raises(MovedOn):
        asked(clinic, Request("cox", Question(missing="impute")), client, lambda: next(looks)())
    assert client.turn.acquire(blocking=False)


def test_a_visitor_has_one_helper_at_most(clinic, monkeypatch):
    monkeypatch.setattr(workload, "isolated", None)
    (client := workload.Client()).turn.acquire()
    looks = iter([lambda: None, lambda: None, lambda: None, move_on])
    with pytest.raises(MovedOn):
        asked(clinic, Request("cox", Question(missing="impute")), client, lambda: next(looks)())


def test_a_lone_visitor_needs_no_helper(clinic, another_visitor, monkeypatch):
    monkeypatch.setattr(workload, "isolated", None)
    assert asked(clinic, Request("flow", Question(missing="impute")), another_visitor).cohort == "demo-clinic"


def test_every_kind_of_answer_can_come_back_from_a_helper(clinic):
    carried = 0
    for kind in KINDS:
        with suppress(ApneaRiskError):  # a few kinds need options
            found = analyse(clinic, Request(kind, Question("delta_hr_oxi", "mace")))
            assert pickle.loads(pickle.dumps(found)).to_dict() == found.to_dict()
            carried += 1
    assert carried >= len(KINDS) - 3
