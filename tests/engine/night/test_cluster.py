"""A real Dask scheduler on loopback, with workers that are missing or out of date."""

import pytest
from distributed import Client, LocalCluster

from engine.biomarkers import catalogue
from engine.errors import ApneaRiskError
from engine.night import parallel
from engine.night.parallel import run_all

pytestmark = pytest.mark.slow


def local_cluster(workers):
    return LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)


def test_a_worker_with_another_method_version_gives_no_result(monkeypatch):
    ours = catalogue.METHOD_VERSION

    def become_older():
        from engine.biomarkers import catalogue

        catalogue.METHOD_VERSION = ours - 1

    with local_cluster(1) as running, Client(running, set_as_default=False) as client:
        assert list(run_all(abs, [-2], scheduler=running.scheduler_address)) == [(-2, 2)]
        client.run(become_older)
        refusal = f"has method version {ours - 1}, and this machine has method version {ours}"
        with pytest.raises(ApneaRiskError, match=f"worker tcp://.* {refusal}"):
            next(run_all(abs, [-2], scheduler=running.scheduler_address))
        monkeypatch.setattr(parallel, "_check_workers", lambda client, version: None)  # as if it had joined later
        with pytest.raises(ApneaRiskError, match=refusal):
            next(run_all(abs, [-2], scheduler=running.scheduler_address))


@pytest.mark.parametrize("workers_at_first", [0, 1])
def test_a_scheduler_without_workers_says_so(workers_at_first, monkeypatch):
    monkeypatch.setattr(parallel, "_WAIT_FOR_WORKERS_S", 0.3)
    monkeypatch.setattr(parallel, "_QUIET_S", 0.1)
    with local_cluster(workers_at_first) as running:

        def tasks():
            yield -1
            running.sync(running.workers[0].close)
            yield -2

        with pytest.raises(ApneaRiskError, match="has no workers"):
            list(run_all(abs, tasks(), scheduler=running.scheduler_address))
