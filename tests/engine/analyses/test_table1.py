import numpy as np
import pytest
from scipy import stats

from apnearisk.views.table1 import by_category
from engine.analyses.table1 import table1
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
    assert by_category(found)[0].headings[2:6] == ("None", "Mild", "Moderate", "Severe")


def test_those_who_lack_the_column_are_counted():
    found = table1(study_of(CLINIC), by="bmi>=30")
    lacking = int(CLINIC["bmi"].isna().sum())
    assert (found.n, found.head_count.lacking) == (800 - lacking, {"bmi": lacking})
    assert found.by_column.lines["age"].pairwise == []
    assert table1(study_of(CLINIC)).by_column is None
