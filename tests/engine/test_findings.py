import ast
import json
import pickle
from string import Formatter

import numpy as np

from apnearisk.remedies import for_command, for_page, for_python
from engine.errors import ApneaRiskError, NotComputable
from engine.findings import Finding, Use
from tests.processes import ROOT

UNREAD = Finding("unread", "{name} is unknown; give {use}.", "warning", name="{x} --y", use=Use("recode", {"a b": 1}))


def calls(*names):
    for package in ("engine", "warehouse", "apnearisk", "pages"):
        for path in (ROOT / package).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id in names:
                    yield f"{path.relative_to(ROOT)}:{node.lineno}", node


def test_each_surface_spells_the_remedy_and_leaves_the_users_text():
    assert for_command(UNREAD) == '{x} --y is unknown; give --recode "a b=1".'
    assert for_python(UNREAD) == "{x} --y is unknown; give recode={'a b': 1}."
    assert for_page(UNREAD) == "{x} --y is unknown; give “Codes”."


def test_a_finding_inside_an_error_keeps_its_remedy_across_processes():
    error = pickle.loads(pickle.dumps(NotComputable("{file}: {why}", file="a.csv", why=[UNREAD])))
    assert isinstance(error, NotComputable) and error.finding.remedy == Use("recode", {"a b": 1})
    assert for_command(error) == f"a.csv: {for_command(UNREAD)}"
    assert str(ApneaRiskError("no {template}")) == "no {template}"


def test_a_stored_finding_comes_back_the_same():
    outer = Finding("outer", "{count:,} times: {why}", "doubt", count=np.int64(1200), why=[UNREAD])
    assert Finding.restored(json.loads(json.dumps(outer.stored()))) == outer
    assert str(Finding.restored("An old {sentence}.")) == "An old {sentence}."


def test_no_template_is_formatted_twice_or_lacks_a_value():
    """In an f-string, a brace in a user's text would be taken for a field."""
    wrong = []
    for place, call in calls("Finding", "ApneaRiskError", "NotComputable"):
        given = {keyword.arg for keyword in call.keywords}
        templates = call.args[1:2] if call.func.id == "Finding" else call.args[:1] if given else []
        for template in templates:
            if any(isinstance(node, ast.JoinedStr) for node in ast.walk(template)):
                wrong.append(place)
            elif isinstance(template, ast.Constant) and None not in given:
                wrong += [place for _, name, _, _ in Formatter().parse(template.value) if name and name not in given]
    assert wrong == []
