"""A PDF report of one selection."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from apnearisk.api.analyses import Answer, analyse, second_opinion
from apnearisk.api.source import Source
from apnearisk.blocks import SIMULATED, Block, Text
from apnearisk.documents.pdf import document
from apnearisk.kinds import KINDS, Section
from apnearisk.request import Request, own_options
from apnearisk.settings import versions
from apnearisk.views import sentence, view_blocks
from apnearisk.views.parts import verification_text
from apnearisk.wording import named, outcome_named
from engine.biomarkers.catalogue import CATALOGUE
from engine.cohort.exposure import LEVELS
from engine.cohort.fitting.imputation import IMPUTATIONS
from engine.cohort.outcomes import outcomes_of
from engine.cohort.study import Imputations, Question, Study
from engine.errors import ApneaRiskError, listed

_MAIN_FINDINGS = ("distribution", "km", "cox")


def report_pdf(
    source: Source,
    question: Question,
    imputations: Imputations | None = None,
    options: Mapping[str, Any] | None = None,
) -> bytes:
    """`options` are fields of a Request, such as `arm`; each goes to the analyses that take it."""
    sections, left_out, commands = list[Block](), list[Block](), list[Block]()
    simulated, in_short = source.simulated, list[Block]()
    for request, section in _requests(source, question, options or {}):
        try:
            answer = analyse(source, request, imputations)
            sections += _blocks(answer, section)
        except ApneaRiskError as reason:
            left_out.append(Text(reason.finding.after(f"{section.heading}:")))
            continue
        if request.kind in _MAIN_FINDINGS:  # the later one replaces the earlier
            in_short = [Text(sentence(request.kind, answer.result), "lead")]
        commands.append(Text(request.command(source.path, source.name), "note"))
        simulated = simulated or answer.simulated
    made_by = (
        "apnearisk {apnearisk}, method version {method}; Python {python}, numpy {numpy}, scipy {scipy}, "
        "pandas {pandas}, duckdb {duckdb}."
    ).format(**versions())
    blocks: list[Block] = [Text(SIMULATED, "warning")] if simulated else []
    blocks += [*in_short, Text("Methods", "heading"), Text(_methods(source, source.study(question))), *sections]
    if left_out:
        blocks += [Text("What could not be computed", "heading"), *left_out]
    blocks += [Text("Reproducing this report", "heading"), Text(made_by), *commands]
    return document({f"Cohort report: {source.name}": _without_repeats(blocks)}, simulated=simulated)


def _requests(source: Source, question: Question, options: Mapping[str, Any]) -> Iterator[tuple[Request, Section]]:
    has_follow_up = bool(outcomes_of(source.table))
    for kind in KINDS.values():
        section = kind.in_report
        if section is None or (kind.needs_follow_up and not has_follow_up):
            continue
        own = {option.attribute for option in own_options(kind.name)}
        own -= {"by"} if kind.name == "km" else set()  # the report's curves are those of its model
        given = {name: value for name, value in options.items() if value and name in own}
        if section.only_with is None or section.only_with in given:
            yield Request(kind.name, replace(question, **section.choices), **given), section


def _blocks(answer: Answer, section: Section) -> list[Block]:
    blocks: list[Block] = [Text(section.heading, "heading")]
    for name in section.views or [None]:
        blocks += view_blocks(answer.request.kind, answer.result, name)
    if answer.request.kind == "cox":
        blocks.append(verification_text(second_opinion(answer)))
    return blocks


def _without_repeats(blocks: Sequence[Block]) -> list[Block]:
    """A note that several sections share stands under the first. A warning stays beside each result."""
    kept: list[Block] = []
    for block in blocks:
        if not (isinstance(block, Text) and block.tone == "note" and block in kept):
            kept.append(block)
    return kept


def _methods(source: Source, study: Study) -> str:
    question, row = study.question, CATALOGUE.get(study.biomarker)
    categories = LEVELS if study.in_levels else question.categories
    steps = listed((step.label for step in study.steps[1:] if not step.skipped), 50)
    chosen_by = f" ({steps})" if steps else ""
    meaning = f" ({row.meaning[0].lower()}{row.meaning[1:]}; {row.family.source})" if row else ""
    text = (
        f"Of the {len(source.table):,} subjects of {source.name}, {study.selected.sum():,} were selected{chosen_by}. "
        f"The biomarker was {named(study.biomarker)}{meaning}, entered as {categories}; any cut points came "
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
        f"The outcome was {outcome_named(study.outcome)}, with {study.follow_up.events(study.selected):,} events among "
        "those selected; each result gives the number of subjects that it used. "
        "Survival was estimated by Kaplan–Meier, or by Aalen–Johansen where death competes, and compared by the "
        "log-rank test. Hazard ratios with Wald intervals came from Cox models with Efron's ties, adjusted as stated "
        f"under each. Missing covariates were {gaps}. The results are associations."
    )
