"""Changes on the Data page reach the audit log, and no name or value does."""

import json
import sys

from streamlit.testing.v1 import AppTest

from apnearisk.audit import log_path
from tests.processes import ROOT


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
    assert all(entry["person"] and entry["time"] for entry in entries) and "Zebedee" not in log
