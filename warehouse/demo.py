"""Building the demo: simulated signals through the real engine, then outcomes drawn from what it measured."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from engine.errors import ApneaRiskError
from engine.findings import Use
from engine.night.batch import Entry
from engine.night.parallel import run_all
from engine.simulate.cohort import CLINIC, POPULATION, Setting, people, score_people
from engine.simulate.follow_up import DEMO, with_follow_up
from warehouse.cohorts import all_cohorts, delete, ensured, row_count
from warehouse.connection import writing
from warehouse.importing import merge_subjects
from warehouse.ingest import Progress, in_batches
from warehouse.nights import store
from warehouse.query import cohort_table

SEED = 1
_PEOPLE_A_TASK = 25


def build_demo(path: Path, subjects: int | None = None, progress: Progress = lambda done, total: None) -> list[str]:
    """Returns the cohorts that it had to build. `subjects` sizes the clinic; the population keeps its proportion."""
    sizes = {
        s: max(round(s.subjects * (subjects or CLINIC.subjects) / CLINIC.subjects), 1) for s in (CLINIC, POPULATION)
    }
    with writing(path) as db:
        existing = {cohort.name: cohort for cohort in all_cohorts(db) if cohort.name in (CLINIC.name, POPULATION.name)}
        built = {name: row_count(db, cohort) for name, cohort in existing.items()}  # the rows are stored last
    real = [name for name, cohort in existing.items() if not cohort.simulated]
    if real:
        raise ApneaRiskError(
            "The cohort {name} holds your own data; build the demo elsewhere with {use}.", name=real[0], use=Use("db")
        )
    to_build = {s: size for s, size in sizes.items() if not built.get(s.name) or (subjects and built[s.name] != size)}
    done = 0

    def nights(setting: Setting, table: pd.DataFrame) -> Iterator[Entry]:
        nonlocal done
        tasks = (table[at : at + _PEOPLE_A_TASK] for at in range(0, len(table), _PEOPLE_A_TASK))
        for _, entries in run_all(score_people, tasks):
            if entries is None:
                raise ApneaRiskError(f"A worker died while simulating {setting.name}, perhaps for lack of memory.")
            done += len(entries)
            progress(done, sum(to_build.values()))
            yield from entries

    for setting, size in to_build.items():
        if setting.name in existing:
            delete(path, setting.name)
        table = people(setting, size, SEED)
        for batch in in_batches(nights(setting, table)):
            store(path, setting.name, batch, simulated=True)
        rows = with_follow_up(table, cohort_table(path, setting.name)[1], setting, SEED, DEMO, evenly=True)
        with writing(path) as db:
            merge_subjects(db, ensured(db, setting.name, simulated=True), rows)
    return [setting.name for setting in to_build]
