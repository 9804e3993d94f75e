"""Statistics: single fits, each analysis of the demo, the Survival page, and growth with the number of subjects."""

import os
import shutil
import subprocess
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from apnearisk.api.analyses import analyse
from apnearisk.api.cohort import Cohort, load_cohort
from apnearisk.api.source import Source, read_source
from apnearisk.kinds import KINDS
from apnearisk.request import Request
from benchmarks.measuring import Line, allocated_megabytes, peer, seconds
from engine.analyses.compare import compare
from engine.analyses.cox import cox as cox_model
from engine.analyses.pap import pap
from engine.biomarkers.catalogue import CATALOGUE
from engine.cohort.derived_columns import prepared
from engine.cohort.fitting.survival_model import Model, Spells
from engine.cohort.outcomes import DAYS_A_YEAR
from engine.cohort.study import Question, Study
from engine.cohort.variables import Variable
from engine.simulate.cohort import CLINIC, people
from engine.simulate.follow_up import DEMO, with_follow_up
from warehouse.demo import SEED, build_demo
from warehouse.importing import import_table
from warehouse.query import cohort_table

COVARIATES = [f"c{index}" for index in range(19)]  # with the biomarker, 20 terms
SEEDS = 100
R_FITS = {  # the package, and the call
    "cox": ("survival", "coxph(Surv(e_days, e_event == 1) ~ ., d)"),
    "time-varying": ("survival", "coxph(Surv(start, e_days, e_event == 1) ~ ., d)"),
    "finegray": ("cmprsk", "crr(d$e_days, d$e_event, d[-(1:2)])"),
}


def table_of(subjects: int, *, competing: bool = False) -> pd.DataFrame:
    """About 15% events, on whole days, so with ties; half the covariates are yes or no."""
    random = np.random.default_rng(0)
    values = random.normal(size=(20, subjects))
    values[10:] = values[10:] > 0.5
    rates = np.array(
        [np.ones(subjects), 0.15 * np.exp(0.15 * values.sum(axis=0) - 0.5), np.full(subjects, 0.1 * competing + 1e-9)]
    )
    waits = random.exponential(3000 / rates)
    follow_up = {"e_days": np.ceil(waits.min(axis=0)), "e_event": waits.argmin(axis=0).astype(float)}
    return pd.DataFrame(follow_up | dict(zip(["x", *COVARIATES], values, strict=True)))


def cohort_of(table: pd.DataFrame) -> Cohort:
    return Cohort(Source(Path(), "benchmark", True, prepared(table.assign(subject_id=table.index.astype(str)))))


def fit(method: Callable[..., object], **options: object) -> Callable[[], object]:
    return partial(method, biomarker="x", categories="linear", adjust=COVARIATES, **options)


def in_lifelines(*tables: pd.DataFrame, repeats: int = 3) -> float | None:
    if lifelines := peer("lifelines"):
        return seconds(lambda: [lifelines.CoxPHFitter().fit(table, "e_days", "e_event") for table in tables], repeats)
    return None


def in_r(model: str, table: pd.DataFrame, scratch: Path, repeats: int) -> float | None:
    """The fit alone, timed inside R."""
    table.to_csv(scratch / "table.csv", index=False)
    package, call = R_FITS[model]
    script = (
        f"library({package}); d <- read.csv('table.csv'); "
        f"cat(median(replicate({repeats}, system.time({call})[['elapsed']])))"
    )
    if not shutil.which("Rscript"):
        return None
    done = subprocess.run(["Rscript", "-e", script], cwd=scratch, capture_output=True, text=True)
    return None if done.returncode else float(done.stdout)


def cox(scratch: Path) -> Iterator[Line]:
    for subjects in (5000, 50_000):
        table = table_of(subjects)
        work, ours = f"One Cox fit, {subjects:,} subjects, 20 terms", seconds(fit(cohort_of(table).cox), 11)
        yield Line(work, "lifelines", ours, in_lifelines(table), 10)
        yield Line(work, "R coxph", ours, in_r("cox", table, scratch, 7), 2)


def finegray(scratch: Path) -> Iterator[Line]:
    table = table_of(5000, competing=True)
    yield Line(
        "Fine–Gray with variance, 5,000 subjects",
        "R crr",
        seconds(fit(cohort_of(table).finegray)),
        in_r("finegray", table, scratch, 1),
        50,
    )


def subgroups(scratch: Path) -> Iterator[Line]:
    table = table_of(5000)
    inside = table["c0"] >= 0
    theirs = in_lifelines(table[inside], table[~inside], table.assign(inside=inside * 1.0, crossed=inside * table["x"]))
    yield Line(
        "One subgroup split, 5,000 subjects",
        "three lifelines fits",
        seconds(fit(cohort_of(table).subgroups, by="c0>=0")),
        theirs,
        10,
    )


def weighted(scratch: Path) -> Iterator[Line]:
    """With the balance, the curves and the difference in risk: all of its JSON."""
    table = table_of(5000)
    treated = np.random.default_rng(1).logistic(size=len(table)) < 0.5 * table["c0"] + table["c10"] - 0.3
    source = Source(
        Path(), "benchmark", True, prepared(table.assign(treated=treated * 1.0, subject_id=table.index.astype(str)))
    )
    question = Question(biomarker="x", adjust=tuple(COVARIATES))
    request = Request("treatment", question, arm="treated=1", weights="overlap")
    taken = seconds(lambda: analyse(source, request).to_dict())
    work = "`treatment` with overlap weights, 5,000 subjects"
    yield Line(work, "one lifelines fit", taken, in_lifelines(table), 5, at_most=True)


def page(scratch: Path) -> Iterator[Line]:
    from streamlit.testing.v1 import AppTest

    table = table_of(5000)
    table.to_csv(scratch / "page.csv", index_label="subject_id")
    os.environ["APNEARISK_DB"] = str(scratch / "page.duckdb")
    import_table(scratch / "page.duckdb", scratch / "page.csv")
    app = (
        AppTest.from_file(Path(__file__).parents[1] / "app.py", default_timeout=60)
        .run()
        .switch_page("pages/survival.py")
    )
    app.query_params.update(biomarker="x", adjust=",".join(COVARIATES[:-1]))  # two categories, so 20 terms again
    filters = count()

    def rerun() -> None:
        app.query_params["where"] = f"c0>={next(filters) / 1000 - 3}"  # new each time, so nothing is cached
        if app.run().warning or app.error or len(app.get("vega_lite_chart")) != 2:
            raise RuntimeError("the page did not show its result")

    yield Line(
        "The Survival page's rerun after a filter",
        "one lifelines fit",
        seconds(rerun, 11),
        in_lifelines(table),
        2,
        at_most=True,
    )


def subjects(scratch: Path) -> Iterator[Line]:
    measured: dict[str, dict[int, tuple[float, float]]] = {}
    for size in (5000, 50_000, 500_000):
        table, db = table_of(size, competing=True), scratch / f"{size}.duckdb"
        table.assign(subject_id=table.index).round(3).to_parquet(scratch / "table.parquet")
        import_table(db, scratch / "table.parquet")
        cohort = load_cohort(db)
        for name, work in (
            ("Loading", partial(load_cohort, db)),
            ("Cox", fit(cohort.cox)),
            ("Fine–Gray", fit(cohort.finegray)),
        ):
            measured.setdefault(name, {})[size] = seconds(work, 5), allocated_megabytes(work)
    for name, by_size in measured.items():
        for (_, small), (size, large) in pairwise(by_size.items()):
            yield Line(f"{name}, {size:,} subjects: time", "a tenth", large[0], small[0], 12, at_most=True)
            yield Line(f"{name}, {size:,} subjects: memory", "a tenth", large[1], small[1], 12, at_most=True, unit="MB")


def time_varying(scratch: Path) -> Iterator[Line]:
    """Half the subjects change `x` on a day of their own, which gives them two spells."""
    table = table_of(5000)
    random, end = np.random.default_rng(1), table["e_days"].to_numpy()
    change = np.ceil(end * random.random(len(table)))
    changers = np.flatnonzero((random.random(len(table)) < 0.5) & (change < end))
    before = table.assign(start=0.0)
    before.loc[changers, "e_days"], before.loc[changers, "e_event"] = change[changers], 0
    after = table.loc[changers].assign(start=change[changers], x=random.normal(size=len(changers)))
    long, loaded = pd.concat([before, after]), prepared(table)

    def ours() -> object:
        study = Study(loaded, Question())
        years = (long[name].to_numpy() / DAYS_A_YEAR for name in ("start", "e_days"))
        spells, x = Spells(long.index.to_numpy(), *years), Variable("x", long["x"].to_numpy())
        return Model(study.follow_up, [x], study.variables(COVARIATES), study.rows, {}, spells=spells).ratios("x")

    work, taken, lifelines = "One time-varying fit, 5,000 subjects, 20 terms", seconds(ours, 11), peer("lifelines")
    theirs = None
    if lifelines:
        fitted = partial(lifelines.CoxTimeVaryingFitter().fit, long, "e_event", "start", "e_days")
        theirs = seconds(fitted, 3)
    yield Line(work, "lifelines", taken, theirs, 10)
    yield Line(work, "R coxph", taken, in_r("time-varying", long, scratch, 7), 2)


def analyses(scratch: Path) -> Iterator[Line]:
    """Each analysis of the demo clinic, from the loaded cohort to all of its JSON."""
    source, one_fit = read_source(_demo(scratch), "demo-clinic"), in_lifelines(table_of(5000), repeats=5)
    options: dict[str, dict[str, Any]] = {
        "treatment": {"arm": "pap_started=yes"},
        "risk": {"values": {"delta_hr_oxi": "20", "age": "60"}},
        "pooled": {"others": ("demo-population",)},
    }

    def run(kind: str) -> object:
        question = Question(
            eligible=kind not in ("ancova", "coupling"), outcome="stroke" if kind == "finegray" else None
        )
        return analyse(source, Request(kind, question, **options.get(kind, {}))).to_dict()

    for kind in KINDS:
        taken = seconds(partial(run, kind), 3)
        yield Line(f"`{kind}` of the demo clinic", "one lifelines fit", taken, one_fit, 5, at_most=True)


def planted(scratch: Path) -> Iterator[Line]:
    """How often the demo shows what was planted. Its nights stay as they were scored; the follow-up is drawn anew."""
    stored = cohort_table(_demo(scratch), CLINIC.name)[1]
    measured = stored[["subject_id", *(key for key in stored if key in CATALOGUE)]]
    shown = pd.DataFrame(_shown(measured, seed) for seed in range(SEEDS))
    for effect, share in shown.mean().items():
        yield Line(f"Of {SEEDS} seeds of the demo, those that show {effect}", "all", 100 * share, 100, 0.95, unit="%")


def _shown(measured: pd.DataFrame, seed: int) -> dict[str, bool]:
    """Each by the analysis that its page opens with."""
    table = with_follow_up(people(CLINIC, len(measured), SEED), measured, CLINIC, seed, DEMO, evenly=True)
    study = Study(prepared(table.merge(measured)), Question(eligible=True))
    categories, ranking = cox_model(study).terms, {gain.biomarker: gain for gain in compare(study).ranking}
    burden = cox_model(study.asking(biomarker="hb_pre_event", categories="log10")).terms["log10"]
    adherence = pap(study).time_varying
    assert adherence
    return {
        "high ΔHRoxi": categories["high"].ci_low > 1,
        "low ΔHRoxi": categories["low"].ci_low > 1,
        "the burden": burden.ci_low > 1,
        "ΔHRoxi in `compare`": ranking["delta_hr_oxi"].ranked_q < 0.05,
        "the burden in `compare`": ranking["hb_pre_event"].ranked_q < 0.05,
        "adherence at high ΔHRoxi": adherence.high.ratio.ci_high < 1,
    }


def _demo(scratch: Path) -> Path:
    """Built first, unless the environment's DEMO_DB names one that is built already."""
    db = Path(os.environ.get("DEMO_DB", scratch / "demo.duckdb"))
    build_demo(db)
    return db
