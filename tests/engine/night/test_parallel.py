from engine.night.parallel import run_all
from tests.engine.night.fatal_task import square_or_die


def test_only_the_task_that_kills_its_worker_is_lost():
    assert sorted(run_all(square_or_die, range(40), jobs=2)) == [(n, None if n == 3 else n**2) for n in range(40)]
