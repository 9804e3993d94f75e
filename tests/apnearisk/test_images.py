"""Whatever a user wrote in a table, a chart of it can be saved."""

from xml.etree import ElementTree

import altair as alt
import pytest
from pypdf import PdfReader

from apnearisk.documents import images
from apnearisk.documents.images import NO_FONT, drawable
from engine.errors import ApneaRiskError

NOT_TEXT = ["A\x0bB", "A\x0cB", "A\x00B", "A\x85B", "A\uffffB", "A\ud800B"]


def bars(levels):
    return (
        alt.Chart(alt.Data(values=[{"site": level, "n": 1} for level in levels])).mark_bar().encode(x="n:Q", y="site:N")
    )


@pytest.fixture
def no_fonts(monkeypatch):
    monkeypatch.setattr(images, "_has_font", lambda character: False)


@pytest.mark.parametrize(("ending", "start"), [("svg", b"<svg"), ("PNG", b"\x89PNG"), ("pdf", b"%PDF")])
def test_control_characters_are_saved_in_every_format(ending, start, tmp_path):
    file = tmp_path / f"chart.{ending}"
    assert images.save(bars(NOT_TEXT), file) == []
    assert file.read_bytes().startswith(start)


def test_levels_that_differ_stay_apart_and_markup_stays_text():
    drawn = set(ElementTree.fromstring(images.svg(bars([*NOT_TEXT, "A B", "</text>&"]))).itertext())
    assert {"A<U+000B>B", "A<U+000C>B", "A<U+0000>B", "A<U+FFFF>B", "A B", "</text>&"} <= drawn


def test_a_script_without_a_font_is_spelled_out_with_a_note_in_the_image(no_fonts, tmp_path):
    file = tmp_path / "chart.pdf"
    assert images.save(bars(["東京", "Genève ΔHR ≥ 5"]), file) == [NO_FONT]
    text = PdfReader(file).pages[0].extract_text()
    assert "<U+6771><U+4EAC>" in text and "Genève" in text and "No font on this computer" in text
    assert "東京" in images.svg(bars(["東京"]))


def test_a_script_with_a_font_is_kept_and_one_without_is_found():
    fonts = images._installed_fonts()
    if not fonts:
        pytest.skip("this machine has no fonts of its own")
    covered = max(chr(code) for code in images._characters_in(*fonts[0]) if chr(code).isprintable())
    assert drawable(covered) == (covered, [])
    assert drawable("\U0010fffd") == ("<U+10FFFD>", [NO_FONT])  # for private use, so in no ordinary font


def test_an_expression_still_matches_its_data(no_fonts):
    safe, _ = drawable({"site": "東\x0b", "test": 'datum.site == "\\u6771\\u000b"', "kept": '"\\u0394"'})
    assert safe == {"site": "<U+6771><U+000B>", "test": 'datum.site == "<U+6771><U+000B>"', "kept": '"\\u0394"'}


def test_a_failure_of_the_library_is_an_error_with_a_cause(monkeypatch, tmp_path):
    monkeypatch.setattr(images, "drawable", lambda spec, any_script: (spec, []))
    with pytest.raises(ApneaRiskError, match="cannot be saved"):
        images.save(bars(["A\x0bB"]), tmp_path / "chart.png")
    with pytest.raises(ApneaRiskError, match=r"\.svg, \.png or \.pdf"):
        images.save(bars(["A"]), tmp_path / "chart.jpg")
    assert not list(tmp_path.iterdir())
