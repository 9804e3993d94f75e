"""Statistics: Cox, Fine–Gray, subgroups, the Survival page, and growth with the number of subjects."""

import os
import shutil
import subprocess
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count, pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from apnearisk.api.cohort import Cohort, load_cohort
from apnearisk.api.source import Source
from benchmarks.measuring import Line, allocated_megabytes, peer, seconds
from engine.cohort.derived_columns import prepared
from warehouse.importing import import_table

COVARIATES = [f"c{index}" for index in range(19)]  # with the biomarker, 20 terms
R_FITS = {
    "survival": "coxph(Surv(e_days, e_event == 1) ~ ., d)",
    "cmprsk": "crr(d$e_days, d$e_event, d[-(1:2)])",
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


def in_r(package: str, table: pd.DataFrame, scratch: Path, repeats: int) -> float | None:
    """The fit alone, timed inside R."""
    table.to_csv(scratch / "table.csv", index=False)
    script = (
        f"library({package}); d <- read.csv('table.csv'); "
        f"cat(median(replicate({repeats}, system.time({R_FITS[package]})[['elapsed']])))"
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
        yield Line(work, "R coxph", ours, in_r("survival", table, scratch, 7), 2)


def finegray(scratch: Path) -> Iterator[Line]:
    table = table_of(5000, competing=True)
    yield Line(
        "Fine–Gray with variance, 5,000 subjects",
        "R crr",
        seconds(fit(cohort_of(table).finegray)),
        in_r("cmprsk", table, scratch, 1),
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
