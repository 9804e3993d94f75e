import io
from dataclasses import replace

import numpy as np
import pytest
from pypdf import PdfReader

from apnearisk.api.analyses import analyse
from apnearisk.api.report import report_pdf
from apnearisk.api.source import Source, read_source
from apnearisk.blocks import Figure, Table
from apnearisk.documents import images
from apnearisk.kinds import KINDS
from apnearisk.request import Request
from apnearisk.views import all_blocks
from apnearisk.views.night.traces import thinned
from engine.cohort.derived_columns import prepared
from engine.cohort.study import Question
from engine.errors import NotComputable
from tests.support import clinic_table

NEEDED_OPTIONS = {
    "risk": {"values": {"delta_hr_oxi": "20", "age": "60"}},
    "pooled": {"others": ("demo-population",)},
    "treatment": {"arm": "sex=male"},
}


@pytest.fixture(scope="module")
def source(demo_db):
    return read_source(demo_db, "demo-clinic")


@pytest.mark.parametrize("kind", KINDS)
def test_every_chart_is_valid_and_small_and_every_table_square(kind, source):
    request = Request(kind, Question(adjust=("age",) if kind == "pooled" else None), **NEEDED_OPTIONS.get(kind, {}))
    blocks = all_blocks(kind, analyse(source, request).result, simulated=True)
    assert any(isinstance(block, Table) for block in blocks)
    for block in blocks:
        if isinstance(block, Table):
            assert {len(row) for row in block.rows} == {len(block.headings)}
            assert kind == "compare" or "delta_hr" not in repr(block)
        elif isinstance(block, Figure):
            chart = block.standalone(simulated=True)
            assert sum(map(len, chart.to_dict()["datasets"].values())) < (1600 if kind == "agreement" else 600)
            drawing = images.svg(chart)
            assert "Simulated data" in drawing and "NaN" not in drawing


@pytest.mark.parametrize("kind", KINDS)
def test_every_analysis_takes_own_variables_or_says_why_not(kind, source):
    define = ("obese=bmi>=30", "high=delta_hr_oxi>quantile(delta_hr_oxi, 0.7)", "vascular=first_of(stroke, cad)")
    question = Question("high", "vascular", adjust=("age", "obese"), where=("obese or age>40",), define=define)
    options = NEEDED_OPTIONS | {"risk": {"values": {"high": "yes", "age": "60", "obese": "no"}}}
    request = Request(kind, replace(question, reference="yes"), **options.get(kind, {}))
    if kind in ("shape", "ladder", "agreement", "ancova"):
        with pytest.raises(NotComputable, match="needs a biomarker of numbers"):
            analyse(source, request)
        return
    blocks = all_blocks(kind, analyse(source, request).result, simulated=True)
    assert "is defined as" in repr(blocks) and "bmi>=30" in repr(blocks)
    assert all(block.draw().to_dict(validate=False) for block in blocks if isinstance(block, Figure))


def test_the_report_keeps_users_text_as_text(demo_db):
    hostile = '#panic("x") *bold* $a$ <b> ]'
    table = clinic_table(2500).replace({"site": {"A": hostile}})
    source = Source(demo_db, hostile, False, prepared(table))
    pages = PdfReader(io.BytesIO(report_pdf(source, Question(where=("age>=30",))))).pages
    text = " ".join(" ".join(page.extract_text().split()) for page in pages)
    for expected in (
        f"Cohort report: {hostile}",
        "Age ≥ 30",
        "Efron",
        "method version",
        "Subgroups The association of",
        "Of the 2,500 subjects",
    ):
        assert expected in text


def test_thinning_keeps_every_buckets_nadir_and_the_gaps():
    values = np.full(28_800, 96.0)
    values[(nadirs := np.arange(100, 28_000, 97))] = 80
    values[5000:5600] = np.nan
    kept = thinned(values, (0, 28_800))
    assert len(kept) <= 1400
    assert set(nadirs[(nadirs < 5000) | (nadirs >= 5600)]) <= set(kept)
    assert np.isnan(values[kept]).any()
