"""Own variables: the language against a plain evaluation, and what analyses make of them."""

import json
import math
import operator
import random
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from engine.analyses.compare import compare
from engine.analyses.cox import cox
from engine.analyses.curves import km
from engine.analyses.pap import pap
from engine.analyses.pooled import pooled, site_result
from engine.analyses.risk import risk_model
from engine.analyses.subgroups import subgroups
from engine.analyses.subjects import table1
from engine.analyses.treatment import treatment
from engine.cohort.filters import Compound
from engine.errors import ApneaRiskError, NotComputable
from engine.exchange.site_result import read_site_result, shared_file
from tests.support import clinic_table, study_of

CLINIC = clinic_table(2500)
ROWS = [
    {"a": a, "b": b, "flag": flag, "place": place}
    for a in (-2.0, 0.0, 3.0, None)
    for b in (0.0, 0.5, 4.0, None)
    for flag, place in (("yes", "head and neck"), ("no", "x-1"), (None, "B"), ("yes", None))
]
SMALL = study_of(pd.DataFrame(ROWS).assign(subject_id=list(map(str, range(len(ROWS))))))
SIGNS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": lambda a, b: a / b if b else None}
SIGNS |= {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
SIGNS |= {"=": operator.eq, "!=": operator.ne}
BINDING = {"or": 1, "and": 2, "not": 3, "+": 5, "-": 5, "*": 6, "/": 6}  # a comparison has 4, and a single value 7


def each(function, *columns):
    return [None if None in values else function(*values) for values in zip(*columns, strict=True)]


def column(name):
    return [row[name] for row in ROWS]


def written(part, least, draw):
    """With brackets where the text needs them, and sometimes where it does not."""
    text, binding, _ = part
    return f"({text})" if binding < least or draw.random() < 0.1 else text


def joined(sign, left, right, values, draw):
    binding, gap = BINDING.get(sign, 4), " " if sign.isalpha() else draw.choice(["", " "])
    return gap.join([written(left, binding, draw), sign, written(right, binding + 1, draw)]), binding, values


def a_number(draw, depth):
    """A text, how tightly it binds, and its value for each row, worked out in plain Python."""
    match draw.randrange(6 if depth else 2):
        case 0:
            name = draw.choice("ab")
            return name, 7, column(name)
        case 1:
            text = draw.choice(["2", "0", ".5", "1e1", "3."])
            return text, 7, [float(text)] * len(ROWS)
        case 2:
            inner = a_number(draw, depth - 1)
            return f"-{written(inner, 7, draw)}", 7, each(operator.neg, inner[2])
        case 3:
            name, share = draw.choice("ab"), draw.choice([0, 0.25, 0.7, 1])
            cut = pd.Series(column(name), dtype=float).quantile(share)
            if draw.random() < 0.5:
                return "log10(b)", 7, each(lambda b: math.log10(b or 0.25), column("b"))
            return f"quantile({name}, {share})", 7, [float(cut)] * len(ROWS)
    sign, left, right = draw.choice("+-*/"), a_number(draw, depth - 1), a_number(draw, depth - 1)
    return joined(sign, left, right, each(SIGNS[sign], left[2], right[2]), draw)


def a_condition(draw, depth):
    match draw.randrange(7 if depth else 4):
        case 0:
            return "flag", 7, each(lambda flag: flag == "yes", column("flag"))
        case 1:
            text, levels = draw.choice([("'head and neck'", {"head and neck"}), ("x-1 | b", {"x-1", "B"})])
            sign = draw.choice(["=", "!="])
            return f"place{sign}{text}", 4, each(lambda place: (place in levels) == (sign == "="), column("place"))
        case 2:
            sign, left = draw.choice(["=", "!="]), a_number(draw, 0)
            return f"{left[0]} {sign} 0", 4, each(SIGNS[sign], left[2], [0] * len(ROWS))
        case 3:
            sign, left, right = draw.choice(["<", "<=", ">", ">="]), a_number(draw, 2), a_number(draw, 2)
            return joined(sign, left, right, each(SIGNS[sign], left[2], right[2]), draw)
        case 4:
            inner = a_condition(draw, depth - 1)
            return f"not {written(inner, 3, draw)}", 3, each(operator.not_, inner[2])
    word, left, right = draw.choice(["and", "or"]), a_condition(draw, depth - 1), a_condition(draw, depth - 1)
    deciding = word == "or"
    values = [
        deciding if deciding in pair else None if None in pair else not deciding
        for pair in zip(left[2], right[2], strict=True)
    ]
    return joined(word, left, right, values, draw)


def test_random_formulas_agree_with_a_plain_evaluation():
    draw, compared = random.Random(0), 0
    for make in [a_number, a_condition] * 400:
        text, _, expected = make(draw, 3)
        try:
            found = SMALL.asking(define=(f"x={text}",)).definitions["x"]
        except ApneaRiskError as error:
            assert "same for everyone" in str(error) and len(set(expected)) == 1, text
            continue
        np.testing.assert_allclose(found.values, np.array(expected, float), atol=1e-12, err_msg=text)
        assert bool(found.levels) == (make is a_condition)
        compared += 1
    assert compared > 600


def test_damaged_texts_are_read_or_refused_in_words():
    draw, refused = random.Random(1), 0
    pieces = [
        *"()|,'\"\\=<!-.\n é²٣{}",
        " or ",
        "not",
        "groups(",
        "cross(",
        "first_of(",
        "log10(",
        "1e999",
        "subject_id",
    ]
    for _ in range(600):
        text = a_condition(draw, 2)[0]
        at = draw.randrange(len(text))
        text = text[:at] + draw.choice(pieces) + text[at + draw.randrange(3) :]
        with suppress(ApneaRiskError):
            SMALL.condition(text).holds(SMALL.table)
        try:
            str(SMALL.asking(define=(f"x={text}",)).definitions["x"].note(SMALL.selected))
        except ApneaRiskError as error:
            refused += bool(str(error))
    assert 300 < refused < 600


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x=age / (1 + bmj)", "at character 12: There is no column 'bmj'; the nearest: bmi"),
        ("x=age > > 3", "“> 3” cannot stand at character 7"),
        ("x=(age > 3", "ends too early"),
        ("x=age<2011-01-01", "age holds numbers"),
        ("x=exec(age)", "no function 'exec'"),
        ("x=age and bmi>3", "age is a number, not a condition"),
        ("x=quantile(age, 70) < age", "between 0 and 1"),
        ("x=groups(bmi, 30, 25)", "must rise"),
        ("x=1 + groups(bmi, 30)", "a variable of its own"),
        ("x=first_of(strok, cad)", "at character 10.*nearest: stroke"),
        ("age=bmi * 2", "name age is taken"),
        ("stroke=first_of(cad, hf)", "name stroke is taken"),
        ("bmi>=30", "NAME=FORMULA"),
        ("x=" + "-" * 900 + "age", "more than 30 deep"),
        ("x=" + "age+" * 300 + "1", "the limit is 1,000"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_named_with_its_place(text, cause):
    with pytest.raises(ApneaRiskError, match=cause):
        _ = study_of(CLINIC, define=(text,)).table


@pytest.mark.parametrize("text", ["place=head and neck", "A >= 0,5", "(a>0", "place != 'x-1'|B", " Flag == YES| "])
def test_a_plain_condition_needs_no_quotes_and_takes_any_spelling(text):
    condition = SMALL.condition(text)
    assert not isinstance(condition, Compound) and 0 < condition.holds(SMALL.table).sum() < len(ROWS)


def test_a_filter_that_could_be_arithmetic_keeps_its_column_and_says_so():
    study = study_of(CLINIC.assign(bmi_2=CLINIC["bmi"]), where=("bmi/2>30",))
    assert study.selected.sum() == (CLINIC["bmi"] > 30).sum()
    assert "two_readings" in kinds(cox(study))


def kinds(result):
    return [note.kind for note in result.notes]


def test_quantiles_are_of_the_eligible_whatever_the_filters():
    top = "ahi > quantile(ahi, 0.75)"
    study = study_of(CLINIC, eligible=True, where=("sex=male", top), define=(f"top={top}",), biomarker="ahi")
    high = study.exposed.is_level("high")
    assert (study.table["top"].eq("yes") == high).all()
    assert (study.selected == study.base & high & study.table["sex"].eq("male")).all()


@pytest.mark.parametrize("registry", [False, True])
@pytest.mark.parametrize(("parts", "same_as"), [("stroke, cad, hf", "nonfatal_cv"), ("nonfatal_cv, death", "mace")])
def test_first_of_gives_the_known_composites(parts, same_as, registry):
    table = CLINIC.assign(deaths_known_until=CLINIC["last_contact_date"].max()) if registry else CLINIC
    if registry:
        table["last_contact_date"] = np.maximum(table["last_contact_date"] - pd.Timedelta(days=90), table["study_date"])
    own = study_of(table, define=(f"own=first_of({parts})",), outcome="own")
    known = own.asking(outcome=same_as)
    np.testing.assert_array_equal(own.follow_up.years, known.follow_up.years)
    np.testing.assert_array_equal(own.follow_up.status, known.follow_up.status)
    assert kinds(cox(own)) == kinds(cox(known)) and ("registry_deaths" in kinds(cox(own))) == registry


def test_first_of_pairs_is_known_as_long_as_every_part_is():
    pairs = {"p": ([5, 9, 4, 7, None], [1, 0, 0, 0, 0]), "q": ([8, 9, 6, 7, 3], [1, 1, 1, 0, 1])}
    pairs["death"] = [9, 9, 9, 7, 9], [0, 1, 0, 1, 0]
    table = pd.DataFrame(
        {f"{name}_{part}": pair[at] for name, pair in pairs.items() for at, part in enumerate(("days", "event"))}
    )
    study = study_of(table.assign(subject_id=list("abcde")), define=("own=first_of(p, q)",))
    np.testing.assert_array_equal(study.table["own_days"], [5, 9, 4, 7, np.nan])
    np.testing.assert_array_equal(study.table["own_event"], [1, 1, 0, 2, np.nan])


def test_groups_with_a_reference_are_the_same_cut_points():
    study = study_of(CLINIC, define=("g=groups(bmi, 25, 30)",), adjust=("age",), reference="high")
    own, usual = (
        cox(study.asking(biomarker="g")),
        cox(study.asking(biomarker="bmi", categories="25,30", reference="high")),
    )
    assert (own.terms, own.names, own.reference) == (usual.terms, usual.names, "high") and list(own.terms) == [
        "low",
        "mid",
    ]
    assert not cox(study).published and cox(study.asking(reference="mid")).published


def test_a_definition_stands_wherever_a_column_does():
    own = study_of(CLINIC, define=("obese=bmi>=30",), adjust=("age", "obese"))
    stored = study_of(CLINIC.assign(obese=own.table["obese"].astype(object)), adjust=("age", "obese"))
    assert cox(own).terms == cox(stored).terms
    assert subgroups(own, by=("obese",)).splits == subgroups(stored, by=("obese",)).splits
    assert table1(own.asking(adjust=())).by_category.lines["obese"].overall.counts["yes"] == (CLINIC["bmi"] >= 30).sum()
    by_column, by_condition = km(own, by="obese"), km(own, by="not (bmi<30 or age<0)")
    assert by_column.logrank_p == km(own.asking(biomarker="obese")).logrank_p == pytest.approx(by_condition.logrank_p)
    assert by_column.groups["yes"].n == by_condition.groups["inside"].n
    arms = treatment(own, arm="bmi>=30 and not bmi<0")
    assert arms.overall.adjusted_for == ["age"] and arms.overall.terms == treatment(own, arm="obese=yes").overall.terms


def test_a_changed_definition_is_imputed_anew():
    first = study_of(CLINIC, define=("x=bmi",), adjust=("x",), missing="impute")
    changed = first.asking(define=("x=1000 - bmi",))
    assert first.filled(["x"])["x"].draws.max() < 100 < changed.filled(["x"])["x"].draws.min()


@pytest.mark.parametrize(
    ("biomarker", "itself"),
    [
        ("delta_hr_oxi", "delta_hr_oxi"),
        ("delta_hr_oxi", "spline(delta_hr_oxi)"),
        ("delta_hr_oxi", "either"),
        ("either", "log10(hb_pre_event)"),
        ("again", "scaled"),
        ("ahi", "ahi_class"),
    ],
)
def test_no_marker_is_adjusted_for_itself(biomarker, itself):
    define = ("either=delta_hr_oxi>16 or hb_pre_event>70", "again=not either", "scaled=hb_pre_event / bmi")
    study = study_of(CLINIC, define=define, biomarker=biomarker, adjust=("age", "sex"))
    found = cox(study.asking(adjust=("age", "sex", itself)))
    assert found.terms == cox(study).terms and found.adjusted_for == ["age", "sex"]
    assert [note.severity for note in found.notes if note.kind == "own_covariate"] == ["warning"]
    with pytest.raises(NotComputable, match="for itself"):
        cox(study.asking(strata="ahi_class" if biomarker == "ahi" else "either"))


def test_its_family_gets_a_note_and_the_defaults_give_way():
    study = study_of(
        CLINIC.assign(delta_hr=CLINIC["delta_hr_oxi"] + CLINIC["age"] % 3),
        define=("obese=bmi>=30", "big=hb_pre_event>70"),
    )
    assert "own_family" in kinds(cox(study.asking(adjust=("log10(delta_hr)",))))
    assert "own_family" not in kinds(cox(study.asking(adjust=("min_pulse_oxi", "hb_pre_event"))))
    by_default = cox(study.asking(biomarker="obese"))
    assert "bmi" not in by_default.adjusted_for and "own_covariate" in kinds(by_default)
    assert "hb_pre_event" not in [gain.biomarker for gain in compare(study.asking(adjust=("big",))).ranking]


def test_the_pap_analysis_takes_a_cut_point_or_two_levels():
    study = study_of(CLINIC, define=("high=delta_hr_oxi>=14",), adjust=("age",))
    at_cut, by_level = pap(study.asking(categories="14")), pap(study.asking(biomarker="high"))
    assert at_cut.cut_point == 14 != pap(study).cut_point
    assert (at_cut.high.terms, at_cut.low.terms) == (by_level.high.terms, by_level.low.terms)
    assert pap(study.asking(biomarker="high", reference="yes")).high.terms == at_cut.low.terms


def test_what_is_defined_by_pap_use_is_known_only_later():
    study = study_of(CLINIC, define=("user=pap_status=adherent",), adjust=("age", "user"))
    assert risk_model(study).terms == ["age"] == pap(study).high.adjusted_for
    assert "exposure_known_later" in kinds(cox(study.asking(biomarker="user")))


def test_a_shared_file_names_no_rare_level_or_value_and_still_pools():
    table, day = CLINIC.copy(), str(CLINIC["study_date"].median().date())
    table.loc[:2, "site"] = "Tiny"
    oldest, subject = f"{table['age'].max():g}", table["subject_id"][5]
    define = (f"a=subject_id={subject}", f"b=groups(age, 50, {oldest})", f"c=study_date>{day}", "d=bmi>=30")
    where = (f"age<{oldest} or diabetes", "age>=30 or diabetes")
    study = study_of(table, biomarker="site", reference="B", adjust=("age",), define=define, where=where)
    content = shared_file(site_result("north", cox(study)), study, simulated=True)
    assert json.loads(content)["define"] == ["a (withheld)", "b (withheld)", "c (withheld)", "d=bmi>=30"]
    assert json.loads(content)["where"] == ["age, diabetes (withheld)", where[1]] and b"Tiny" not in content
    own = study_of(clinic_table(2000, seed=1), biomarker="site", reference="B", adjust=("age",))
    others = {"north": read_site_result("north.json", content)}
    assert pooled(own, name="own", others=others).terms["A"].cohorts == 2
    with pytest.raises(ApneaRiskError, match="has the reference B, and this analysis A"):
        pooled(own.asking(reference=None), name="own", others=others)
