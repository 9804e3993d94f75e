"""What a release promised keeps working: a removal fails here, and an addition does not."""

import tomllib
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import pytest
from streamlit.testing.v1 import AppTest

import apnearisk
from apnearisk.widgets import address
from apnearisk.widgets.analysis import results
from tests.processes import ROOT
from tests.release import surface
from tests.release.outputs import output_of

HERE = Path(__file__).parent
# A folder for each release, named by its commit, holds what that release added.
JSON_KEYS = [tomllib.loads(path.read_text("utf-8")) for path in sorted(HERE.glob("*/json-keys.toml"))]


def stored(name):
    lines = [line for path in sorted(HERE.glob(f"*/{name}")) for line in path.read_text("utf-8").splitlines()]
    assert lines
    return [line for line in lines if not line.startswith("#")]


def test_every_command_flag_and_python_name_is_still_there(demo_db, example_edf):
    cohort, night = apnearisk.load_cohort(demo_db, "demo-clinic"), apnearisk.score(example_edf)
    present = {*surface.commands(), *surface.python_names(cohort, night)}
    assert [name for name in stored("names.txt") if name not in present] == []


@pytest.mark.parametrize("name", sorted({name for release in JSON_KEYS for name in release}))
def test_every_json_key_is_still_there(name, demo_db, example_edf, tmp_path):
    output = output_of(name, demo_db, example_edf, tmp_path)
    promised = [line for release in JSON_KEYS for line in release.get(name, {}).items()]
    paths = [f"{path}.{key}".lstrip(".") for path, keys in promised for key in keys.split()]
    assert [path for path in paths if not surface.holds(output, path.split("."))] == []


def test_a_missing_key_is_noticed():
    output = {"terms": {"high": {"hr": 1.4}}, "steps": [{"key": "all"}], "added": 1}
    assert surface.holds(output, ["terms", "*", "hr"]) and surface.holds(output, ["steps", "[]", "key"])
    assert not surface.holds(output, ["terms", "*", "p"]) and not surface.holds(output, ["added", "hr"])


@pytest.fixture
def set_aside(demo_db, monkeypatch):
    """Opens a page without computing its analyses, and gives the parameters that the page refused."""
    refused, discard = [], address.discard
    monkeypatch.setenv("APNEARISK_DB", str(demo_db))
    monkeypatch.setattr(results, "show", lambda *_, **__: None)
    monkeypatch.setattr(address, "discard", lambda name, *rest: (refused.append(name), discard(name, *rest)))

    def open_page(path, parameters):
        refused.clear()
        app = AppTest.from_file(str(ROOT / "app.py"), default_timeout=120)
        if path != "/":
            app.switch_page(f"pages{path}.py")
        app.query_params.update(parameters)
        app.run()
        assert app.title and not app.exception and not app.error
        return set(refused)

    return open_page


@pytest.mark.parametrize("link", stored("addresses.txt"))
def test_every_address_still_opens_and_its_parameters_are_read(link, set_aside):
    parts = urlsplit(link)
    parameters = dict(parse_qsl(parts.query))
    assert set_aside(parts.path, parameters) == set()
    # A page that no longer read a parameter would not refuse a wrong value of it either.
    others = {name: "no such thing" for name in parameters if name != "view"}
    for wrong in filter(None, [others, {"view": "no such thing"} if "view" in parameters else {}]):
        assert set_aside(parts.path, parameters | wrong) == set(wrong)
