"""A question is one value. Its spellings, as keywords, TOML, a command and an address, all lead back to it."""

import inspect
import shlex
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st
from streamlit.testing.v1 import AppTest

import apnearisk
from apnearisk.api.cohort import Cohort
from apnearisk.cli.common import with_flags
from apnearisk.kinds import KINDS
from apnearisk.remedies import as_control, as_flag
from apnearisk.request import OPTIONS, Request, options_for, own_options
from apnearisk.widgets import address
from apnearisk.widgets.selection import question_in_address
from engine.cohort.derived_columns import prepared
from engine.cohort.question import Question
from engine.errors import ApneaRiskError
from engine.findings import Use
from engine.options import File, Number, Option, Pairs, Switch, made, options_of
from engine.readers.options import Options
from tests.support import clinic_table

EVERY_CHOICE = {
    "biomarker": "ahi",
    "outcome": "mace",
    "categories": [9.6, 16.3],
    "adjust": ["sex", "spline(age)"],
    "missing": "impute",
    "eligible": True,
    "where": ["age>=53", "sex=male|female"],
    "strata": "quartiles(bmi)",
    "time_scale": "age",
    "define": {"old": "age > quantile(age, 0.7) or site=A|B", "either": "first_of(stroke, cad)"},
    "reference": "low",
    "follow_up": (0.5, float("inf")),
}
LEAST = {"biomarker": "ahi", "outcome": "mace"}
ASKED = [
    ("cox", EVERY_CHOICE),
    ("cox", LEAST | {"adjust": [], "follow_up": "1,8"}),
    ("subgroups", LEAST | {"by": ["bmi>=30", "sex"]}),
    ("agreement", LEAST | {"against": "age"}),
    ("treatment", LEAST | {"arm": "sex=male", "weights": "iptw", "horizon": 7.5, "negative_control": "hf"}),
    ("pooled", LEAST | {"with_": ["north", "São Paulo, 2"]}),
    ("risk", LEAST | {"validate_on": "north"}),
]
PERSON = ("risk", {"set": {"age": 61, "site": "a=b"}, "model": "a b.json"})  # neither ever goes into an address


def read_flags(words, *declaring):
    @with_flags(*declaring)
    def command(db: str = "", cohort: str = "", **keywords):
        found.update(keywords)

    found, app = {}, typer.Typer()
    app.command()(command)
    app(words, standalone_mode=False)
    return found


def through_command(request):
    _, _, kind, *words = shlex.split(request.command(Path("a b.duckdb"), "main"))
    return Request.from_keywords(kind, read_flags(words, Question, Request))


def through_toml(request):
    return Request.from_toml(tomllib.loads(request.to_toml()))


def page_of(draw):
    """A page whose script is the function `draw`. What that returns is in the session's `found`."""

    def script(draw):
        import streamlit as st

        st.session_state["found"] = draw()

    page = AppTest.from_function(script, args=(draw,), default_timeout=60).run()
    assert not page.exception
    return page


def test_the_examples_use_every_option():
    assert {name for _, keywords in [*ASKED, PERSON] for name in keywords} == set(options_of(Question, Request))


def test_each_analysis_takes_the_options_that_name_it():
    assert {kind for option in OPTIONS.values() for kind in option.kinds} <= set(KINDS)
    for kind in KINDS.values():
        # `analyse` hands over the cohort that validate_on names, not the name, and itself judges a saved model.
        wanted = {option.attribute for option in own_options(kind.name)} - {"validate_on", "model"}
        assert wanted <= set(inspect.signature(kind.function).parameters)


@pytest.mark.parametrize(("kind", "keywords"), [*ASKED, PERSON, ("flow", {})])
@pytest.mark.parametrize("there_and_back", [through_toml, through_command])
def test_a_question_comes_back_from_a_file_and_from_a_command(there_and_back, kind, keywords):
    request = Request.from_keywords(kind, keywords)
    assert there_and_back(request) == request


@given(st.text(), st.lists(st.text(), max_size=3))
def test_any_text_comes_back(name, conditions):
    request = Request.from_keywords("cox", {"biomarker": name, "where": conditions})
    assert through_toml(request) == through_command(request) == request


@pytest.mark.parametrize(("kind", "keywords"), ASKED)
def test_a_question_comes_back_from_an_address(kind, keywords):
    request, table = Request.from_keywords(kind, keywords), prepared(clinic_table())

    def there_and_back():
        for name, option in address.OPTIONS.items():
            holder = request.question if name in options_of(Question) else request
            address.store(option, getattr(holder, option.attribute))
        return Request(kind, question_in_address(table), **address.values_of(own_options(kind)))

    assert page_of(there_and_back).session_state["found"] == request


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ('kind = "cox"\nbiomaker = "ahi"', "no key 'biomaker'; the nearest: biomarker"),
        ('kind = "cox"\ntime-scale = "ages"', "the nearest: age"),
        ('kind = "cox"\ntime-scale = "age"\ntime_scale = "study"', "given twice"),
        ('kind = "cox"\neligible = "no"', "eligible must be True or False"),
        ('kind = "cox"\narm = "sex=male"', "belongs to treatment"),
        ('kind = "cox"\nfigure = "/a/path.png"', "no key 'figure'"),
        ('kind = "cocks"', "the nearest: cox"),
        ('biomarker = "ahi"', "The analysis is not named"),
    ],
)
def test_a_mistake_in_a_file_is_named(lines, cause):
    with pytest.raises(ApneaRiskError, match=cause):
        Request.from_toml(tomllib.loads(lines))


def test_python_explains_each_keyword_and_names_the_nearest():
    explained = " ".join(inspect.getdoc(Cohort.treatment).split())
    assert all(option.help in explained for option in options_for("treatment").values())
    with pytest.raises(ApneaRiskError, match="the nearest: adjust"):
        Cohort(None).cox(ajust="age")


@dataclass(frozen=True)
class EachType:
    pairs: Mapping[str, str] = Pairs.declare("Help.", label="Pairs", metavar="A=B")
    pick: str | None = Option.declare("Help.", label="Pick", choices={"a": "First", "b": "Second"})
    text: str | None = Option.declare("Help.", label="Text")
    years: float = Number.declare("Help.", label="Years", default=10.0)
    is_on: bool = Switch.declare("Help.", label="On")
    file: Path | None = File.declare("Help.")


def test_each_type_of_option_has_a_flag_and_a_control():
    wanted = {"pairs": {"x": "age>=53"}, "pick": "b", "text": "mid", "years": 7.5, "is_on": True}
    words = shlex.split("--pairs x=age>=53 --pick b --text mid --years 7.5 --is-on --file m.json")
    assert made(EachType, read_flags(words, EachType)) == EachType(**wanted, file=Path("m.json"))

    def draw():
        offered = [option for option in options_of(EachType).values() if option.label]
        for option in offered:
            address.offer(option)
        return {option.name: address.value_of(option) for option in offered}

    page = page_of(draw)
    page.query_params["pairs"] = ["x=age>=53", "no sign"]
    page.run()
    assert page.query_params["pairs"] in ("x=age>=53", ["x=age>=53"]) and page.multiselect[0].value == ["x=age>=53"]
    page.selectbox[0].select("b")
    page.text_input[0].input("mid")
    page.number_input[0].set_value(7.5)
    page.toggle[0].set_value(True)
    assert page.run().session_state["found"] == wanted
    page.number_input[0].set_value(None).run()
    assert page.session_state["found"]["years"] == 10 and "years" not in page.query_params


def test_a_flag_of_two_commands_is_two_options():
    """analyze and import each have an --outcome and a --where, whose controls are on different pages."""
    uses = [Use(name) for name in ("outcome", "declared_outcome", "where", "only_rows")]
    assert [as_flag(use) for use in uses] == ["--outcome", "--outcome", "--where", "--where"]
    assert [as_control(use) for use in uses] == ["“Outcome”", "“Outcomes”", "“Filters”", "“Only rows where”"]


def test_a_night_has_the_same_options_from_the_command_and_from_python():
    words = shlex.split("--channel SpO2=SaO2 --label a=b=apnoea --wake-start 30 --on-pap")
    keywords = {"channel": {"spo2": "SaO2"}, "label": {"a=b": "apnoea"}, "wake_start": 30, "on_pap": True}
    # A warehouse compares this text with the stored one, to know whether a night must be scored again.
    stored = '{"channels": {"spo2": "SaO2"}, "labels": {"a=b": "apnoea"}, "on_pap": true, "unsmoothed": false, '
    stored += '"wake_start_s": 30.0}'
    assert made(Options, read_flags(words, Options)).as_json() == made(Options, keywords).as_json() == stored
    with pytest.raises(ApneaRiskError, match="the nearest: channel"):
        apnearisk.score("night.edf", channels={})
