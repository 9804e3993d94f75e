import threading

import pytest

from apnearisk.server import workload


@pytest.mark.parametrize(("longest_turn_s", "overtaken"), [(60, False), (0.05, True)])
def test_a_page_waits_for_the_one_before_it_but_not_for_long(longest_turn_s, overtaken, monkeypatch):
    monkeypatch.setattr(workload, "_LONGEST_TURN_S", longest_turn_s)
    monkeypatch.setattr(workload, "_running", None)
    began, may_end = threading.Event(), threading.Event()

    def slow_page():
        workload.wait_for_turn()
        workload.wait_for_turn()  # as a fragment within it does
        began.set()
        may_end.wait(60)

    threading.Thread(target=slow_page).start()
    assert began.wait(30)
    (second := threading.Thread(target=workload.wait_for_turn)).start()
    second.join(30 if overtaken else 0.2)
    assert second.is_alive() != overtaken
    may_end.set()
    second.join(30)
    assert not second.is_alive()
