"""What an investigator does on the Survival page to answer a referee."""

import io
import json
import zipfile

from pypdf import PdfReader

import apnearisk
from apnearisk.wording import percent

ASKED = "cohort=demo-clinic&adjust=age,bmi&eligible=no"


def test_the_model_is_changed_checked_and_bundled(visit, dashboard, demo_db):
    investigator = visit(f"{dashboard}/survival?{ASKED}")
    investigator.clicks("Covariates, missing values and time")
    investigator.picks("Strata", "Site")
    investigator.types("Follow-up from (years)", "1")
    investigator.picks("Transform", "BMI (spline)")
    fit = apnearisk.load_cohort(demo_db, "demo-clinic").cox(adjust="age,spline(bmi)", strata="site", follow_up="1,")
    investigator.sees("{hr:.2f} ({ci_low:.2f}–{ci_high:.2f})".format(**fit.terms["high"]))
    investigator.clicks("Check with lifelines")
    investigator.sees("agrees, on the same rows: over 6 log hazard ratios")
    bundle = zipfile.ZipFile(io.BytesIO(investigator.downloads("Table with R and Python scripts")))
    assert bundle.read("model-1.csv").count(b"simulated\n") == fit.n


def test_another_sites_file_is_pooled_and_reported(visit, dashboard, demo_db, tmp_path):
    apnearisk.load_cohort(demo_db, "demo-population").cox(adjust="age", share=tmp_path / "north.json")
    pooled = apnearisk.load_cohort(demo_db, "demo-clinic").pooled(with_=tmp_path / "north.json", adjust="age,bmi")
    investigator = visit(f"{dashboard}/survival?{ASKED}&view=Pooled cohorts")
    investigator.sees("Choose another cohort")
    own = json.loads(investigator.downloads("Share this cohort's result"))
    assert own["simulated"] and own["terms"]["high"]["hr"] == pooled.cohorts["demo-clinic"]["terms"]["high"]["hr"]
    investigator.uploads(tmp_path / "north.json")
    investigator.sees(f"I² is {percent(pooled.terms['high']['i2'], 0)}")
    investigator.sees("north is not adjusted for BMI")
    report = PdfReader(io.BytesIO(investigator.downloads("Report of this selection")))
    assert "north (simulated)" in " ".join(page.extract_text() for page in report.pages)
