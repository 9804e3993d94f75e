"""A PDF report of one selection."""

from importlib.metadata import version
from platform import python_version

from apnearisk.api.analyses import analyse
from apnearisk.api.request import Request
from apnearisk.api.source import Source
from apnearisk.blocks import SIMULATED, Block, Text
from apnearisk.documents.pdf import document
from apnearisk.kinds import KINDS
from apnearisk.settings import product_version
from apnearisk.views import views_of
from apnearisk.wording import named, outcome_named
from engine.biomarkers.catalogue import CATALOGUE, METHOD_VERSION
from engine.cohort.imputation import IMPUTATIONS
from engine.cohort.outcomes import outcomes_of
from engine.cohort.study import Imputations, Question, Study
from engine.errors import ApneaRiskError, listed


def report_pdf(source: Source, question: Question, imputations: Imputations | None = None) -> bytes:
    study = source.study(question)
    blocks: list[Block] = [
        *[Text(SIMULATED, "warning")] * source.simulated,
        Text("Methods", "heading"),
        Text(_methods(source, study)),
    ]
    for kind in KINDS.values():
        if kind.in_report and (outcomes_of(source.table) or not kind.needs_follow_up):
            blocks.append(Text(kind.in_report, "heading"))
            main_view = next(iter(views_of(kind.name).values()))
            try:
                blocks += main_view(analyse(source, Request(kind.name, question), imputations).result)
            except ApneaRiskError as reason:
                blocks.append(Text(str(reason), "warning"))
    libraries = listed(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas", "duckdb"))
    blocks += [
        Text("Reproducing this report", "heading"),
        Text(
            f"apnearisk {product_version()}, method version {METHOD_VERSION}; Python {python_version()}, {libraries}."
        ),
        Text(Request("cox", question).command(source), "note"),
    ]
    return document({f"Cohort report: {source.name}": blocks}, simulated=source.simulated)


def _methods(source: Source, study: Study) -> str:
    question, row = study.question, CATALOGUE.get(study.biomarker)
    steps = listed((step.label for step in study.steps[1:] if not step.skipped), 50)
    chosen_by = f" ({steps})" if steps else ""
    meaning = f" ({row.meaning[0].lower()}{row.meaning[1:]}; {row.family.source})" if row else ""
    text = (
        f"Of the {len(source.table):,} subjects of {source.name}, {study.selected.sum():,} were selected{chosen_by}. "
        f"The biomarker was {named(study.biomarker)}{meaning}, entered as {question.categories}; any cut points came "
        "from the cohort before filtering. "
    )
    if not outcomes_of(source.table):
        return text + "The cohort has no follow-up, so no outcome was analysed."
    gaps = (
        f"imputed {IMPUTATIONS} times by chained equations and pooled by Rubin's rules"
        if question.missing == "impute"
        else "handled by leaving those subjects out"
    )
    return text + (
        f"The outcome was {outcome_named(study.outcome)}, with {study.follow_up.events(study.selected):,} events. "
        "Survival was estimated by Kaplan–Meier, or by Aalen–Johansen where death competes, and compared by the "
        "log-rank test. Hazard ratios with Wald intervals came from Cox models with Efron's ties, adjusted as stated "
        f"under each. Missing covariates were {gaps}. The results are associations."
    )
