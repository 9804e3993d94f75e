"""`analyze --figure`, with text that a native library cannot take."""

import pytest
from pypdf import PdfReader

import apnearisk
from tests.processes import command
from tests.support import survival_table
from warehouse.importing import import_table


@pytest.fixture
def arguments(db, tmp_path):
    survival_table().replace({"arm": {"a": "A\x0bB", "b": "東京"}}).to_csv(tmp_path / "in.csv", index=False)
    import_table(db, tmp_path / "in.csv")
    return "analyze", "subgroups", "--db", db, "--biomarker", "x", "--by", "arm", "--figure"


@pytest.mark.parametrize(("ending", "start"), [("svg", b"<svg"), ("png", b"\x89PNG"), ("PDF", b"%PDF")])
def test_any_level_can_be_drawn(ending, start, arguments, tmp_path):
    done = command(*arguments, file := tmp_path / f"forest.{ending}")
    assert done.returncode == 0, done.stderr
    assert file.read_bytes().startswith(start)
    if ending == "svg":
        assert "東京" in file.read_text("utf-8")
    if ending == "PDF":  # the letters where a font has them, else their codes and a note
        text = PdfReader(file).pages[0].extract_text()
        assert "東" in text or ("U+6771" in text and "font" in done.stdout)


def test_another_ending_is_refused_before_any_work(arguments, db, tmp_path):
    with pytest.raises(apnearisk.ApneaRiskError, match=r"\.svg, \.png or \.pdf"):
        apnearisk.load_cohort(db).cox(biomarker="absent", figure=tmp_path / "forest.jpg")
