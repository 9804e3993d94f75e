import numpy as np
import pytest
from scipy import stats

from apnearisk.api.json_values import plain
from apnearisk.views.subjects import by_category
from engine.analyses.subjects import table1
from tests.support import clinic_table, study_of

CLINIC = clinic_table(800)


def test_by_ahi_class_with_means_and_pairs_as_scipy_gives_them():
    study = study_of(CLINIC)
    found = table1(study, by="ahi_class")
    groups = [rows["age"] for _, rows in study.table.groupby("ahi_class", observed=True)]
    line = found.by_column.lines["age"]
    assert list(found.by_column.sizes.values()) == [len(ages) for ages in groups]
    assert [group.mean for group in line.groups.values()] == pytest.approx([ages.mean() for ages in groups])
    assert [group.sd for group in line.groups.values()] == pytest.approx([ages.std() for ages in groups])
    assert line.mean_test.p == pytest.approx(stats.f_oneway(*groups).pvalue)
    raw = np.array(
        [stats.mannwhitneyu(a, b, use_continuity=False).pvalue for i, a in enumerate(groups) for b in groups[i + 1 :]]
    )
    holm = np.maximum.accumulate(np.sort(raw) * np.arange(6, 0, -1)).clip(max=1)
    assert [pair.test.p for pair in line.pairwise] == pytest.approx(holm[raw.argsort().argsort()])
    assert by_category(found)[1].headings[2:6] == ("None", "Mild", "Moderate", "Severe")


def test_those_who_lack_the_column_are_counted():
    found = table1(study_of(CLINIC), by="bmi>=30")
    lacking = int(CLINIC["bmi"].isna().sum())
    assert (found.n, found.head_count.lacking) == (800 - lacking, {"bmi": lacking})
    assert found.by_column.lines["age"].pairwise == []
    assert table1(study_of(CLINIC)).by_column is None


def test_every_row_and_group_has_a_key_that_no_wording_changes():
    table = clinic_table(600)[["subject_id", "study_date", "last_contact_date", "death_date", "age", "sex", "bmi"]]
    found = plain(table1(study_of(table, biomarker="bmi"), by="sex"))
    rows = {line["key"]: line["label"] for line in found["by_category"]["lines"].values()}
    assert list(rows) == ["age", "sex", "bmi", "death_event"] and rows["bmi"] == "BMI"
    groups = {
        "by_category": ["low", "mid", "high"],
        "by_outcome": ["no_event", "event"],
        "by_column": ["female", "male"],
    }
    for part, keys in groups.items():
        labels = found[part]["labels"]
        assert list(labels) == keys and list(labels.values()) == list(found[part]["sizes"])
    assert list(table1(study_of(table, biomarker="bmi"), by="age>=50").by_column.labels) == ["inside", "outside"]
