"""An analysis for a referee: fitted again in lifelines, or as a bundle of tables and scripts."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from apnearisk.api.analyses import Answer
from apnearisk.api.export import csv_bytes, labelled
from apnearisk.api.source import Source
from apnearisk.blocks import SIMULATED
from apnearisk.documents.bundle import template
from apnearisk.settings import product_version
from engine.cores import one_blas_thread
from engine.errors import ApneaRiskError, NotComputable
from engine.exchange.second_opinion import RefitTable, Verification, refit_table, verify
from engine.writing import write_files


def _tables(answer: Answer) -> dict[str, RefitTable]:
    result = answer.result
    if not result.leading_models:
        raise NotComputable("This result has no fitted model to fit again; its notes give the reason.")
    return {label: refit_table(model, result.biomarker or "") for label, model in result.leading_models.items()}


@one_blas_thread()
def second_opinion(answer: Answer) -> Verification:
    return verify(_tables(answer))


def bundle_files(answer: Answer, source: Source) -> dict[str, bytes]:
    files, expected = {}, []
    for number, (label, table) in enumerate(_tables(answer).items(), 1):
        name, rows = f"model-{number}.csv", table.rows.rename(columns={"subject": "subject_id"})
        rows["subject_id"] = source.table["subject_id"].to_numpy()[table.rows["subject"]]
        files[name] = _csv(rows, answer)
        for coefficient in table.coefficients:
            logs = table.model.pooled.estimate(coefficient.contrast)[:3]
            with np.errstate(over="ignore"):  # a coefficient that diverges has an infinite limit
                expected.append((name, label, coefficient.column, coefficient.meaning, *np.exp(logs)))
    headings = ["file", "model", "term", "meaning", "hr", "ci_low", "ci_high"]
    readme = template("README.txt").format(
        origin=f"{SIMULATED}\n\n" if answer.simulated else "",
        version=product_version(),
        command=answer.request.command(source.path, source.name),
    )
    return files | {
        "expected.csv": _csv(pd.DataFrame(expected, columns=headings), answer),
        "README.txt": readme.encode(),
        **{script: template(f"{script}.txt").encode() for script in ("refit.R", "refit.py")},
    }


def _csv(table: pd.DataFrame, answer: Answer) -> bytes:
    """Without the byte-order mark, which R would take for a part of the first heading."""
    return csv_bytes(labelled(table, simulated=answer.simulated)).decode("utf-8-sig").encode()


def bundle_zip(answer: Answer, source: Source) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in bundle_files(answer, source).items():
            archive.writestr(name, content)
    return buffer.getvalue()


def write_bundle(answer: Answer, source: Source, folder: Path) -> None:
    """Only into a new or empty folder: a referee may have edited the scripts of an earlier bundle."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise ApneaRiskError(f"{folder} exists and is no empty folder; give --bundle a new name.")
    files = bundle_files(answer, source)
    folder.mkdir(parents=True, exist_ok=True)
    write_files({folder / name: content for name, content in files.items()})
