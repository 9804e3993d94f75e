"""The audit log holds what the manual says, and no name or value."""

import ast
import json
import re
import sys
from fnmatch import fnmatchcase
from itertools import pairwise
from typing import get_args

from streamlit.testing.v1 import AppTest

from apnearisk.audit import Action, log_path
from tests.processes import ROOT

MANUAL = (ROOT / "docs/deployment.md").read_text("utf-8").partition("## The audit log")[2].partition("\n## ")[0]
DOCUMENTED = {
    action: re.findall("`(.*?)`", phrases) or [""]
    for action, phrases in re.findall(r"^\| `([a-z -]+)` \|.*\|(.*)\|$", MANUAL, re.MULTILINE)
    if action != "action"
}


def documented(entry):
    example = json.loads(re.search("{.*}", MANUAL)[0])
    phrases = DOCUMENTED[entry["action"]]
    return list(entry) == list(example) and any(fnmatchcase(entry["what"], one.replace("…", "*")) for one in phrases)


def phrases_of(node, module):
    """What an expression can say, with … for a part that is filled in."""
    match node:
        case ast.Constant(value):
            return [value]
        case ast.JoinedStr(parts):
            return ["".join(part.value if isinstance(part, ast.Constant) else "…" for part in parts)]
        case ast.IfExp(_, first, second):
            return phrases_of(first, module) + phrases_of(second, module)
        case ast.Name(name):  # a variable, or a function's last parameter
            found = []
            for one in ast.walk(module):
                if isinstance(one, ast.Assign) and ast.unparse(one.targets[0]) == name:
                    found.append(one.value)
                if isinstance(one, ast.FunctionDef) and name in [last.arg for last in one.args.args[-1:]]:
                    found += [call.args[-1] for call in calls_in(module) if ast.unparse(call.func) == one.name]
            handed_on = (value for value in found if ast.unparse(value) != name)
            return [phrase for value in handed_on for phrase in phrases_of(value, module)]
    return [ast.unparse(node)]


def calls_in(module):
    return [node for node in ast.walk(module) if isinstance(node, ast.Call)]


def test_the_manual_lists_exactly_what_the_code_can_log():
    written = set()
    for file in (ROOT / "apnearisk").rglob("*.py"):
        module = ast.parse(source) if "audit." in (source := file.read_text("utf-8")) else ast.Module([], [])
        for call in calls_in(module):
            if re.match(r"audit\.\w+|log$", ast.unparse(call.func)):
                arguments = [*call.args, ast.Constant("")]
                for action, what in pairwise(arguments):
                    if isinstance(action, ast.Constant) and action.value in get_args(Action):
                        written |= {(action.value, phrase) for phrase in phrases_of(what, module)}
    assert written == {(action, phrase) for action, phrases in DOCUMENTED.items() for phrase in phrases}
    assert set(DOCUMENTED) == set(get_args(Action))


def click(app, label):
    next(button for button in app.button if button.label.startswith(label)).click().run()


def test_an_import_and_a_deletion_on_the_page_are_logged(db, monkeypatch):
    monkeypatch.setenv("APNEARISK_DB", str(db))
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])  # a page takes its place
    app = AppTest.from_file(ROOT / "app.py", default_timeout=120).switch_page("pages/data.py")
    app.query_params["view"] = "Add a table"
    app.run()
    app.file_uploader[0].set_value(("Zebedee.csv", b"subject_id,age\nZebedee,61\nYolanda,58\n", "text/csv")).run()
    click(app, "Import 2 subjects")
    app.query_params["view"] = "Delete"
    app.run()
    next(box for box in app.text_input if box.label == "Subject").set_value("Zebedee").run()
    next(box for box in app.checkbox if box.label.startswith("Yes")).check().run()
    click(app, "Delete for good")
    log = log_path(db).read_text()
    entries = [json.loads(line) for line in log.splitlines()]
    assert [(entry["action"], entry["what"], entry["cohort"]) for entry in entries] == [
        ("import", "2 subjects", "main"),
        ("deletion", "one subject", "main"),
    ]
    assert all(documented(entry) and entry["person"] and entry["time"] for entry in entries) and "Zebedee" not in log
