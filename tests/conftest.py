import os
import shutil
import sys
from functools import cache
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import settings
from streamlit.components.v2 import manifest_scanner

from engine.simulate.example import write_example
from engine.simulate.night import Traits, simulate_night
from warehouse.demo import build_demo

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=150, database=None)
settings.load_profile("quick")
# Each AppTest would search all installed packages for components anew, which takes three times as long as its page.
manifest_scanner.scan_component_manifests = cache(manifest_scanner.scan_component_manifests)


# Besides the browser's tests: those that run hundreds of commands or simulated cohorts, or start servers and workers.
SLOW_FILES = {
    "test_acceptance.py", "test_manual.py", "test_refitting.py", "test_ingest.py", "test_recovery.py",
    "test_pap_flaws.py", "test_flawed_follow_up.py", "test_bad_input.py",
}  # fmt: skip


def in_slow_place(item):
    return item.path.parent.name in ("browser", "server", "release") or item.path.name in SLOW_FILES


def pytest_collection_modifyitems(items):
    """The long files start first, so that all test processes end together."""
    items.sort(key=lambda item: not in_slow_place(item))


def pytest_itemcollected(item):
    if in_slow_place(item) or "demo_db" in item.fixturenames:
        item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def own_default_warehouse(tmp_path_factory):
    """No test may touch the user's."""
    os.environ["APNEARISK_DB"] = str(tmp_path_factory.mktemp("default") / "warehouse.duckdb")


@pytest.fixture(autouse=True)
def own_main_module(monkeypatch):
    """Streamlit's AppTest leaves its page as the main module, which every new process would then run."""
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])


@pytest.fixture(scope="session")
def demo_db(tmp_path_factory):
    """Built once for all test processes, and only read. DEMO_DB names one that is built already."""
    if "DEMO_DB" in os.environ:
        return Path(os.environ["DEMO_DB"])
    base = tmp_path_factory.getbasetemp()
    path = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "demo.duckdb"
    with FileLock(f"{path}.lock"):
        if not path.exists():
            build_demo(path.with_suffix(".new"), 2400)
            path.with_suffix(".new").rename(path)
    return path


@pytest.fixture
def db(tmp_path):
    return tmp_path / "study.duckdb"


@pytest.fixture
def demo_copy(demo_db, db):
    return shutil.copy(demo_db, db)


@pytest.fixture(scope="session")
def night():
    return simulate_night(Traits(seed=3, sleep_minutes=250))


@pytest.fixture(scope="session")
def example_edf(tmp_path_factory):
    path = tmp_path_factory.mktemp("example") / "example.edf"
    write_example(path, Traits(sleep_minutes=250))
    return path
