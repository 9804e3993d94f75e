"""A count of one thing is the same in every place. Where two counts differ, their labels say how."""

import numpy as np
import pandas as pd
import pytest

from apnearisk.api.analyses import analyse
from apnearisk.api.source import read_source
from apnearisk.blocks import Table, Text
from apnearisk.request import Request
from apnearisk.views import all_blocks
from apnearisk.views.overview import story_of_finding, story_of_spread
from apnearisk.views.small_charts import small_chart
from engine.analyses.breakdown import bins_of, breakdowns, spread
from engine.analyses.overview import finding
from engine.analyses.pap import pap
from engine.analyses.subjects import table1
from engine.cohort.study import Question
from tests.support import clinic_table, study_of

QUESTION = Question(eligible=True, where=("age>=35",))


@pytest.fixture(scope="module")
def source(demo_db):
    return read_source(demo_db, "demo-clinic")


def test_every_place_counts_the_same_model_alike(source):
    def result(kind, **options):
        return analyse(source, Request(kind, QUESTION, **options)).result

    cox, flow, split = result("cox"), result("flow"), result("subgroups", by=("sex",)).splits[0]
    counted = {kind: (found.n, found.events) for kind in ("curves", "shape", "finegray") for found in [result(kind)]}
    counted |= {
        "flow": (flow.remaining["model"], flow.events_in_model),
        "outcomes": (result("outcomes").outcomes["mace"].n, result("outcomes").outcomes["mace"].events),
        "categories": tuple(sum(getattr(one, key) for one in cox.counts.values()) for key in ("n", "events")),
        "subgroups": tuple(sum(getattr(one, key) for one in split.strata.values()) for key in ("n", "events")),
    }
    assert counted == dict.fromkeys(counted, (cox.n, cox.events))
    story = story_of_finding(finding(source.study(QUESTION)))
    assert (story.head_count.used, story.headlines[0].value) == (cox.n, f"{cox.events:,}")

    km, table, ladder = result("km"), result("table1"), result("ladder")
    assert km.n == km.head_count.used == table.n == result("distribution").groups["Everyone"].n > cox.n
    assert [group.n for group in km.groups.values()] == list(table.by_category.sizes.values())
    assert km.events == table.by_outcome.sizes["MACE"]
    assert {rung.n for rung in (*ladder.quintiles.values(), *ladder.log10.values())} == {ladder.head_count.used}


def test_table_1_and_the_small_charts_differ_only_where_the_label_says_so(source):
    study = source.study(Question(eligible=True, where=("delta_hr_oxi>0",)))
    found, differing = table1(study), {}
    for name, line in found.by_category.lines.items():
        if line.overall.counts and name in study.table:
            (chart,) = breakdowns(study, [], [bins_of(study, name)])
            in_chart = dict(zip(chart.bins.levels, chart.selected, strict=True))
            if moved := sum(max(n - line.overall.counts[level], 0) for level, n in in_chart.items()):
                differing[line.label] = moved
    (note,) = (note for note in found.notes if note.kind == "stopped_later")
    assert differing == {"PAP status before any event": note.values["moved"]}
    assert "PAP status before any event: adherent" in repr(all_blocks("table1", found, simulated=True))


def test_the_two_ways_of_classing_pap_say_why_their_counts_differ():
    table = clinic_table(3000)
    rows = table.index[table["pap_start_date"].notna() & (table["ahi"] >= 15) & (table["prior_cvd"] == "no")][:40]
    table.loc[rows, "pap_start_date"] = None
    found = pap(study_of(table, adjust=("age",)))
    once, over_time = (contrast.high.n + contrast.low.n for contrast in (found, found.time_varying))
    in_sight = [block for block in all_blocks("pap", found, simulated=False) if isinstance(block, Text)]
    said = f"Classed once, there are {once:,} subjects, and with use over time {over_time:,}."
    assert once > over_time == found.head_count.used
    assert [block.tone for block in in_sight if said in str(block.text)] == ["plain"]


def test_a_share_shows_its_denominator():
    table = pd.DataFrame({"subject_id": list("abcdefghij"), "hb_oxi": np.arange(10.0), "diabetes": ["yes"] * 10})
    table["ahi"], table["copd"] = [20, 20, 3, 3, *[np.nan] * 6], ["yes", "no", "no", "no", *[None] * 6]
    study = study_of(table)
    severity = story_of_spread(spread(study, []), study).headlines[0]
    assert (severity.value, severity.detail) == ("50%", "AHI of 15 or more, among the 4 with an AHI")
    (chart,) = map(small_chart, breakdowns(study, [], [bins_of(study, "copd")]))
    assert (chart["bars"][1]["share"], chart["among"]) == ("25%", "Of 4; 6 more not known")
    shown = next(block for block in all_blocks("table1", table1(study), simulated=False) if isinstance(block, Table))
    everyone = {row[0]: row[1] for row in shown.rows}
    assert (everyone["Subjects"], everyone["Diabetes"], everyone["COPD"]) == ("10", "10 (100.0%)", "1/4 (25.0%)")
