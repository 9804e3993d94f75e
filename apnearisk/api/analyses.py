"""Running an analysis by its name, with what can be asked for beside it: a figure, a second opinion, a bundle."""

import io
import zipfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from apnearisk import audit
from apnearisk.api.export import csv_bytes, labelled
from apnearisk.api.json_values import plain
from apnearisk.api.source import Source
from apnearisk.blocks import SIMULATED, Chart, Figure
from apnearisk.documents.bundle import template
from apnearisk.kinds import AnalysisKind, kind_named
from apnearisk.request import ModelFile, Outputs, Request, refuse_foreign
from apnearisk.settings import product_version
from apnearisk.wording import counted
from engine.analyses.results import Result
from engine.cohort.outcomes import outcomes_of
from engine.cohort.study import Imputations, Question, Study, biomarkers_of
from engine.cores import one_blas_thread
from engine.errors import ApneaRiskError, NotComputable, lacking, listed
from engine.exchange.second_opinion import RefitTable, Verification, refit_table, verify
from engine.exchange.site_result import DESIGN_DEFAULTS, SiteResult, read_site_result, shared_file
from engine.findings import Finding, Use
from engine.readers.text import check_file
from engine.writing import write_files

_LARGEST_RESULT_BYTES = 50_000_000


@dataclass(frozen=True)
class Answer:
    request: Request
    cohort: str
    simulated: bool  # this cohort, or another that took part
    result: Result
    verified: Verification | None = None

    @property
    def context(self) -> dict[str, Any]:
        """The JSON keys that do not come from the result."""
        choices = {key: getattr(self.request.question, key) for key in DESIGN_DEFAULTS}
        found = {"analysis": self.request.kind, "cohort": self.cohort, "simulated": self.simulated, **choices}
        if self.verified:
            found["verified"] = self.verified
        return dict(plain(found))

    def to_dict(self) -> dict[str, Any]:
        return self.context | dict(plain(self.result))

    def with_notes(self, notes: list[Finding]) -> "Answer":
        return replace(self, result=replace(self.result, notes=self.result.notes + notes))


@one_blas_thread()
def analyse(source: Source, request: Request, imputations: Imputations | None = None) -> Answer:
    kind, question, arguments = kind_named(request.kind), request.question, request.arguments()
    arguments |= {name: source.read(name, source.name) for name in kind.reads}
    if model := arguments.pop("model", None):
        return _judged(source, request, model)
    taking_part: list[Source | SiteResult] = [source]
    if other_name := arguments.pop("validate_on", None):
        other = source.read("cohort", other_name)
        arguments["other"] = other.study(Question(eligible=question.eligible))
        taking_part.append(other)
    if request.others:
        others = [source.read("cohort", one) if isinstance(one, str) else one for one in request.others]
        taking_part += others
        _require_distinct_names(taking_part)
        arguments["others"] = {one.name: one.study(question) if isinstance(one, Source) else one for one in others}
        arguments["simulated"] = [one.name for one in taking_part if one.simulated]
    study = source.study(question, imputations)
    try:
        result = kind.function(study, **arguments)
    except NotComputable as reason:
        raise _too_small(kind, study, reason) if reason.finding.kind == "too_small" else reason from None
    simulated = any(one.simulated for one in taking_part)
    return Answer(request, source.name, simulated, result).with_notes(request.unused_choices(_usual(kind, study)))


def _judged(source: Source, request: Request, model: Path | ModelFile) -> Answer:
    from engine.card.model_file import judged_on, read_model

    if not isinstance(model, ModelFile):  # a visitor must not name the server's files
        raise ApneaRiskError("A model's file cannot be named here; judge it with analyze risk, or on the page Models.")
    if request.validate_on:
        text = "{model} is judged on the cohort that you chose, so leave out {other}."
        raise ApneaRiskError(text, model=Use("model"), other=Use("validate_on"))
    reference, study = read_model(Path(model.name).name, model.content), source.study(request.question)
    versions = source.read("method_versions", source.name)
    result = judged_on(reference, study, source.name, versions, values=request.values, horizon=request.horizon)
    return Answer(request, source.name, source.simulated or reference.simulated, result)


def model_at(path: Path) -> ModelFile:
    check_file(path, _LARGEST_RESULT_BYTES)
    return ModelFile(str(path), path.read_bytes())


def _too_small(kind: AnalysisKind, study: Study, reason: NotComputable) -> NotComputable:
    size = counted(int(study.selected.sum()), "subject")
    if kind.needs_follow_up:
        size += f" and {counted(study.follow_up.events(study.selected), 'event')}"
    text = "This selection, with {size}, is too small for the analysis “{about}”. {why}"
    return lacking("too_small", text, size=size, about=kind.about, why=reason.finding)


def _usual(kind: AnalysisKind, study: Study) -> Question:
    """The cohort's defaults for what the analysis ignores."""
    offered = {"biomarker": biomarkers_of, "outcome": outcomes_of}
    firsts: dict[str, Any] = {name: next(iter(offered[name](study.table)), None) for name in kind.ignores}
    return Question(**firsts)


def _require_distinct_names(cohorts: Sequence[Source | SiteResult]) -> None:
    name, count = Counter(cohort.name for cohort in cohorts).most_common(1)[0]
    if count > 1:
        raise ApneaRiskError(f"{name} is given twice; give each cohort once, and each file a name of its own.")


def analyse_with_outputs(source: Source, request: Request, outputs: Outputs) -> Answer:
    """For the command and Python, which may name files. A page must not."""
    refuse_foreign(request.kind, outputs)
    if outputs.figure:
        from apnearisk.documents import images  # takes about a second

        images.check_ending(outputs.figure)
    for name, path in (("share", outputs.share), ("save_model", outputs.save_model)):
        if path and path.suffix.lower() != ".json":
            raise ApneaRiskError("The name for {use} must end in .json.", use=Use(name))
    if request.model and outputs.save_model:
        raise ApneaRiskError(
            "{model} fits no model, so there is none for {save}.", model=Use("model"), save=Use("save_model")
        )
    answer = analyse(source, with_site_files(request, Path()))
    if outputs.share:
        content = file_to_share(answer)
        write_files({outputs.share: content})
        audit.record(source.path, "export", "result for another site", cohort=source.name)
        answer = answer.with_notes(what_is_withheld(content))
    if outputs.save_model:
        content = model_to_save(source, request)
        write_files({outputs.save_model: content})
        audit.record(source.path, "export", "risk model for another site", cohort=source.name)
        answer = replace(answer, result=replace(answer.result, notes=answer.result.notes + _about_saved(content)))
    if outputs.figure:
        notes = [Finding.restored(note, "figure") for note in images.save(main_chart(answer), outputs.figure)]
        answer = answer.with_notes(notes)
    if outputs.bundle:
        write_bundle(answer, source, outputs.bundle)
        audit.record(source.path, "export", "bundle of an analysis", cohort=source.name)
    return replace(answer, verified=second_opinion(answer)) if outputs.verify else answer


def file_to_share(answer: Answer) -> bytes:
    from engine.analyses.cox import Cox
    from engine.analyses.pooled import site_result

    assert isinstance(answer.result, Cox)
    return shared_file(site_result(answer.cohort, answer.result), answer.result.study, simulated=answer.simulated)


@one_blas_thread()
def model_to_save(source: Source, request: Request) -> bytes:
    from engine.analyses.risk import for_values
    from engine.card.model_file import model_file

    study = for_values(source.study(request.question), request.values)[0]
    return model_file(study, source.name, simulated=source.simulated)


def _about_saved(content: bytes) -> list[Finding]:
    from engine.card.model_file import read_model

    reference = read_model("", content)
    if not reference.models:
        return [Finding("saved_model", "The saved model gives no risk on a card: it has no marker of a night.")]
    text = "On a card, the saved model takes the night's markers, and asks for: {entries}."
    return [Finding("saved_model", text, entries=listed(reference.entries) or "nothing")]


def what_is_withheld(shared: bytes) -> list[Finding]:
    """In the words that the other site will read."""
    return [note for note in read_site_result("", shared).notes if note.kind == "withheld"]


def with_site_files(request: Request, folder: Path) -> Request:
    """With each file's content in place of its name, which counts from `folder`."""
    if isinstance(request.model, Path):
        request = replace(request, model=model_at(folder / request.model))
    return replace(request, others=tuple(_cohort_to_pool(one, folder) for one in request.others))


def _cohort_to_pool(given: str | SiteResult, folder: Path) -> str | SiteResult:
    """A name that ends in .json is another site's result. Any other names a cohort."""
    if not (isinstance(given, str) and given.lower().endswith(".json")):
        return given
    path = folder / given
    check_file(path, _LARGEST_RESULT_BYTES)
    return read_site_result(str(path), path.read_bytes())


def main_chart(answer: Answer) -> Chart:
    from apnearisk.views import view_blocks, views_of, with_origin

    for view in views_of(answer.request.kind):
        blocks = view_blocks(answer.request.kind, answer.result, view)
        for block in with_origin(blocks, answer.cohort, answer.request, answer.result):
            if isinstance(block, Figure):
                return block.standalone(simulated=answer.simulated)
    raise NotComputable("This result has no chart; its numbers are in --json, or to_dict().")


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
