"""One cohort, written in any mix of shapes and codings, gives the same hazard ratio or a named question."""

import random

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import apnearisk
from apnearisk.remedies import for_command
from engine.errors import ApneaRiskError
from engine.tables.mapping import Mapping
from warehouse.importing import import_table

COUNT = 90
RNG = np.random.default_rng(13)
MARKER = np.where(np.arange(COUNT) < 6, np.nan, RNG.normal(20, 4, COUNT).round(1))
AGE = RNG.integers(35, 80, COUNT)
MALE = RNG.random(COUNT) < 0.5
DAYS = RNG.permutation(4000)[:COUNT] + 30
DEAD = RNG.random(COUNT) < 0.5
STUDY = pd.Series(pd.Timestamp("2008-01-01") + pd.to_timedelta(RNG.integers(0, 1000, COUNT), "D"))
END = STUDY + pd.to_timedelta(DAYS, "D")
STATUS_WORDS = [("0", "1"), ("Alive", "Dead"), ("0:LIVING", "1:DECEASED"), ("no", "yes"), ("Unchecked", "Checked")]
STATUS_CODES = [("1", "2"), ("0", "2"), ("C", "D")]


class Written:
    """A table, the options that it needs, and those that answer a question which the import must ask."""

    def __init__(self, seed):
        self.pick = random.Random(seed).choice
        self.options = {"renames": [], "recodes": [], "outcomes": [], "where": [], "missing_codes": []}
        self.answers = []  # the option that a question names, and the keyword and value that answer it
        self.id = self.pick(["subject_id", "Patient ID", "record_id", None])
        self.table = pd.DataFrame({self.pick(["age", "Age (years)"]): AGE})
        self.covariates()
        self.follow_up()
        if self.id:
            self.table.insert(0, self.id, [self.pick(["{}", "{}.0"]).format(1001 + row) for row in range(COUNT)])
            self.several_rows()

    def covariates(self):
        female, male = self.pick([("F", "M"), ("Female", "Male"), ("2", "1"), ("1 - Female", "2 - Male")])
        self.table[self.pick(["sex", "Gender"])] = np.where(MALE, male, female)
        if male == "1":
            self.answers.append(("--recode", "recodes", "sex:1=male,2=female"))
        gap = self.pick(["", "NA", "[Not Available]", "not done", "999", "-9"])
        self.table["marker"] = [gap if np.isnan(value) else str(value) for value in MARKER]
        if gap in ("999", "-9"):
            self.answers.append(("--missing-code", "missing_codes", gap))
        self.table["crp"] = [self.pick(["<0.5", "1,234", "see note"]), *map(str, range(1, COUNT))]

    def follow_up(self):
        alive, dead = self.pick(STATUS_WORDS + STATUS_CODES)
        status = np.where(DEAD, dead, alive)
        spelling = self.pick(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y"])
        study, end = STUDY.dt.strftime(spelling), END.dt.strftime(spelling)
        shape = self.pick(["pair", "months", "mapped months", "split", "two dates", "flag", "death date"])
        columns, timed_by = {
            "pair": ({"death_days": DAYS, "death_event": status}, None),
            "months": ({"t": DAYS / 30.4375, "end": status}, "time=t,unit=months"),
            "mapped months": ({"fu_months": DAYS / 30.4375, "death_event": status}, None),
            "split": ({"t1": np.where(DEAD, DAYS, np.nan), "t0": np.where(DEAD, 1, DAYS), "end": status}, "time=t1|t0"),
            "two dates": ({"Entry": study, "Exit": end, "end": status}, "from=Entry,to=Exit"),
            "flag": ({"study_date": study, "last_contact_date": end, "death_event": status}, None),
            "death date": ({"study_date": study, "last_contact_date": end, "death_date": end.where(DEAD, "")}, None),
        }[shape]
        self.table = self.table.assign(**columns)
        if timed_by:
            self.options["outcomes"].append(f"death:{timed_by},status=end,event={dead}")
        elif shape != "death date" and (alive, dead) in STATUS_CODES:
            self.answers.append(("--recode death_event", "recodes", f"death_event:{alive}=0,{dead}=1"))
        if shape == "mapped months":
            self.options["renames"].append("fu_months=death_days")
            self.answers.append(("[units]", "units", {"death_days": "months"}))

    def several_rows(self):
        shape = self.pick(["one", "events", "visits"])
        if shape == "events":
            first, second = self.table.iloc[:, :4], self.table.drop(columns=self.table.columns[1:4])
            self.table = pd.concat([first.assign(redcap_event_name="start"), second.assign(redcap_event_name="end")])
        elif shape == "visits":
            later = self.table.assign(visit=2, **{self.table.columns[1]: AGE + 2})
            self.table = pd.concat([self.table.assign(visit=1), later])
            self.answers.append(("--where", "where", "visit=1"))

    def saved(self, folder):
        form = self.pick(["comma", "semicolon", "tab", "xlsx", "parquet", "sav"])
        table, path = self.table.reset_index(drop=True), folder / f"t.{form}"
        if form == "xlsx":
            with pd.ExcelWriter(path, engine="xlsxwriter") as writer:
                pd.DataFrame({"Variable": table.columns, "Meaning": "-"}).to_excel(
                    writer, sheet_name="key", index=False
                )
                table.to_excel(writer, sheet_name="data", index=False, startrow=self.pick([0, 2]))
        elif form == "parquet":
            table.to_parquet(path)
        elif form == "sav":
            table = table.rename(columns={"Age (years)": "age", "Patient ID": "patient_id"})
            pyreadstat.write_sav(table.fillna(dict.fromkeys(table.select_dtypes(object), "")), str(path))
        else:
            separator, decimal = {"comma": ",.", "semicolon": ";,", "tab": "\t."}[form]
            text = table.to_csv(index=False, sep=separator, decimal=decimal, lineterminator=self.pick(["\n", "\r\n"]))
            path.write_bytes(text.encode(self.pick(["utf-8", "utf-8-sig", "utf-16"])))
        return path


def fit(db):
    result = apnearisk.load_cohort(db).cox(
        biomarker="marker", outcome="death", categories="linear", adjust=["age", "sex"]
    )
    return result.n, result.events, result.terms["linear"]["hr"]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    columns = {"id": range(COUNT), "age": AGE, "sex": np.where(MALE, "male", "female"), "marker": MARKER}
    pd.DataFrame(columns | {"death_days": DAYS, "death_event": DEAD.astype(int)}).to_csv(folder / "t.csv", index=False)
    import_table(folder / "clean.duckdb", folder / "t.csv")
    return fit(folder / "clean.duckdb")


@pytest.mark.parametrize("seed", range(40))
def test_the_same_hazard_ratio_or_a_named_question(seed, clean, db, tmp_path):
    written = Written(seed)
    path, units = written.saved(tmp_path), {}
    while written.answers:  # a user answers only what is asked
        try:
            mapping = Mapping(units=units).with_options(**written.options)
            said = " ".join(map(for_command, import_table(db, path, mapping=mapping, dry_run=True).warnings))
            assert [keyword for _, keyword, _ in written.answers] == [
                "missing_codes"
            ]  # the only doubt that is a notice
        except ApneaRiskError as error:
            said = for_command(error)
        asked = [answer for answer in written.answers if answer[0] in said]
        assert asked, said
        for answer in asked:
            written.answers.remove(answer)
            _, keyword, value = answer
            units.update(value) if keyword == "units" else written.options[keyword].append(value)
    import_table(db, path, mapping=Mapping(units=units).with_options(**written.options))
    assert fit(db) == pytest.approx(clean, rel=1e-6)
