"""Runs the named benchmarks, or all, and prints a Markdown table."""

import sys
import tempfile
from pathlib import Path

from benchmarks import browser, cohorts, nights, tables, visitors

BENCHMARKS = (
    nights.oximetry, nights.ecg, nights.psg, nights.startup, nights.length, nights.ingest, nights.cards,
    nights.demo, cohorts.cox, cohorts.time_varying, cohorts.finegray, cohorts.subgroups, cohorts.analyses, cohorts.page,
    cohorts.weighted, cohorts.planted, cohorts.subjects, tables.pap_nights, tables.shapes,
    visitors.three_at_once, visitors.visitors, visitors.first_page, browser.browser,
)  # fmt: skip

if __name__ == "__main__":
    by_name = {benchmark.__name__: benchmark for benchmark in BENCHMARKS}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"There is no benchmark {min(unknown)}; choose from {', '.join(by_name)}.")
    print("| Work | apnearisk | Against | Ratio | Goal |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or by_name:
        with tempfile.TemporaryDirectory() as scratch:
            for line in by_name[name](Path(scratch)):
                print(line, flush=True)
