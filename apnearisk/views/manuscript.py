"""The results of a plan as a manuscript: methods from what was run, and numbered tables and figures.

A table's or figure's `title` starts with its number here, and its `origin` is the legend under it.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from apnearisk.blocks import Block, Figure, Table, Text, Words
from apnearisk.charts.plots import loss
from apnearisk.kinds import KINDS
from apnearisk.remedies import for_command
from apnearisk.request import Request
from apnearisk.settings import versions
from apnearisk.views import view_blocks, views_of, with_origin
from apnearisk.views.parts import flow_answer, flow_blocks
from apnearisk.wording import amount, capitalised, cohort_named, counted, measured, named, outcome_named
from engine.analyses.results import ByCategory, Result
from engine.biomarkers.catalogue import CATALOGUE, COUPLING, METHOD_VERSION
from engine.cohort.eligibility import Step
from engine.cohort.exposure import LEVELS
from engine.cohort.fitting.imputation import IMPUTATIONS
from engine.cohort.study import Study
from engine.cohort.variables import has
from engine.errors import NotComputable, and_list, listed
from engine.findings import Finding
from engine.tables import columns

_COX = "Hazard ratios came from Cox models (Cox 1972), with Efron's method for ties (Efron 1977) and Wald intervals."
_FINE_GRAY = "Subdistribution hazard ratios came from Fine–Gray models (Fine 1999), in which death competes."
_SPLINES = "Splines were restricted cubic, with knots at the 5th, 35th, 65th and 95th percentiles (our choice)."
_SPEARMAN = "Correlations are Spearman's."
_STATISTICS = {
    "distribution": ["Distributions are described by their median and quartiles."],
    "table1": ["Groups were compared by the Kruskal–Wallis test, one-way ANOVA and the chi-square test."],
    "km": [
        "Survival was estimated by the Kaplan–Meier method (Kaplan 1958), or by the Aalen–Johansen method (Aalen 1978) "
        "where death competes, and compared by the log-rank test."
    ],
    "cox": [_COX],
    "curves": [_COX, "Adjusted incidence is the mean of all subjects' predicted curves in each category."],
    "finegray": [_FINE_GRAY],
    "outcomes": [_COX, _FINE_GRAY],
    "shape": [_COX, "A line, a spline and categories were compared by Akaike's criterion.", _SPLINES],
    "ladder": [_COX, "The series of models, by quintiles and on the logarithm, follows Azarbarzin 2019."],
    "subgroups": [_COX, "Each subgroup had its own model, and interactions had Wald's test in a joint model."],
    "pap": [
        _COX,
        "PAP was analysed among those with an AHI of 15 or more who started it. Adherence was use for 4 hours a night "
        "or more, without having stopped (Blanchard 2025).",
    ],
    "treatment": [_COX, "For the comparison of arms, each subject counted in one arm from the day of the sleep study."],
    "pooled": [_COX, "Cohorts were pooled by inverse variance, with fixed and with random effects (DerSimonian 1986)."],
    "risk": [_COX, "Absolute risks came from the Cox model, which was cross-validated in five folds."],
    "compare": [
        _COX,
        "Biomarkers were ranked by the likelihood-ratio test of a spline, with the false discovery rate controlled "
        "(Benjamini 1995).",
        _SPLINES,
    ],
    "agreement": [_SPEARMAN, "Agreement is given as the bias and its limits (Bland 1986)."],
    "correlations": [_SPEARMAN],
    "ancova": ["Marginal means of wake HRV were compared between AHI classes by analysis of covariance (Qin 2022)."],
    "coupling": [
        "Five-minute segments were grouped by desaturation severity and compared by Wilcoxon tests on random pairings "
        "(Hietakoste 2023). Intervals from resampling the subjects are our addition."
    ],
}
_REFERENCES = {  # by the words that cite them
    "Aalen 1978": "Aalen OO, Johansen S. An empirical transition matrix for non-homogeneous Markov chains based on "
    "censored observations. Scand J Stat 1978;5:141–150.",
    "Azarbarzin": "Azarbarzin A, Sands SA, Stone KL, et al. The hypoxic burden of sleep apnoea predicts cardiovascular "
    "disease-related mortality: the Osteoporotic Fractures in Men Study and the Sleep Heart Health Study. Eur Heart J "
    "2019. doi:10.1093/eurheartj/ehy624",
    "Benjamini 1995": "Benjamini Y, Hochberg Y. Controlling the false discovery rate: a practical and powerful "
    "approach to multiple testing. J R Stat Soc B 1995;57:289–300.",
    "Blanchard": "Blanchard M, Imler T, Hu WH, et al. Heart rate response and cardiovascular risk during OSA: an easy "
    "biomarker derived from pulse oximetry. Eur Respir J 2025. doi:10.1183/13993003.01883-2024",
    "Bland 1986": "Bland JM, Altman DG. Statistical methods for assessing agreement between two methods of clinical "
    "measurement. Lancet 1986;1:307–310.",
    "Cox 1972": "Cox DR. Regression models and life-tables. J R Stat Soc B 1972;34:187–220.",
    "DerSimonian 1986": "DerSimonian R, Laird N. Meta-analysis in clinical trials. Control Clin Trials 1986;7:177–188.",
    "Efron 1977": "Efron B. The efficiency of Cox's likelihood function for censored data. J Am Stat Assoc "
    "1977;72:557–565.",
    "Fine 1999": "Fine JP, Gray RJ. A proportional hazards model for the subdistribution of a competing risk. J Am "
    "Stat Assoc 1999;94:496–509.",
    "He": "He S, Cook K, Sutherland K, Bin YS, Cistulli PA, de Chazal P. A comparison of hypoxic burden algorithms "
    "using three different methods for calculating baseline oxygen saturation for predicting cardiovascular death in "
    "the Sleep Heart Health Study.",
    "Hietakoste": "Hietakoste S, Armañac-Julián P, Karhu T, et al. Acute cardiorespiratory coupling impairment in "
    "worsening sleep apnea-related intermittent hypoxemia. IEEE Trans Biomed Eng 2023. doi:10.1109/TBME.2023.3300079",
    "Kaplan 1958": "Kaplan EL, Meier P. Nonparametric estimation from incomplete observations. J Am Stat Assoc "
    "1958;53:457–481.",
    "Qin": "Qin H. Altered autonomic function in patients with obstructive sleep apnea during wakefulness. Thesis, "
    "Charité – Universitätsmedizin Berlin, 2022.",
    "Rubin 1987": "Rubin DB. Multiple imputation for nonresponse in surveys. New York: Wiley, 1987.",
}
_CUT_AT = {
    "quartiles": "cut at its lower and upper quartiles",
    "quintiles": "cut at its quintiles",
    "published": "cut at the published points",
}
_SCALES = {"linear": "as a straight line", "log10": "as its logarithm", LEVELS: "by its levels"}
_MACE = "MACE was the first of a coronary event, a stroke, heart failure and death from any cause."
# Kinds of notes that describe the design, and so belong in the methods; and those that the methods say anyway.
_OF_DESIGN = ("age_is_time", "stratified", "window_starts", "window_ends", "death_censors", "own_covariate")
_SAID_IN_METHODS = (*_OF_DESIGN, "defined", "imputed", "criterion_skipped")


@dataclass(frozen=True)
class Origin:
    """The cohort that a plan ran on."""

    cohort: str
    simulated: bool
    subjects: int
    fingerprint: str
    imported: frozenset[str]  # the columns that a table gave
    scored_by: Sequence[int]  # the method versions of its nights; none without recordings


@dataclass(frozen=True)
class Done:
    """A step of the plan, with its result."""

    name: str
    title: str
    request: Request
    study: Study
    result: Result
    values: Mapping[str, Any]  # its JSON
    blocks: Sequence[Block]

    @property
    def heading(self) -> str:
        if self.title == self.request.kind:  # such as km, which no reader knows
            section, main_view = KINDS[self.title].in_report, next(iter(views_of(self.title)))
            return section.heading if section and main_view in (section.views or [main_view]) else main_view
        return capitalised(self.title.replace("_", " ") if self.title == self.name else self.title)

    @property
    def covariates(self) -> list[str]:
        return list(getattr(self.result, "adjusted_for", []))


@dataclass(frozen=True)
class Manuscript:
    title: str
    simulated: bool
    sections: Mapping[str, Sequence[Block]]
    exhibits: Sequence[tuple[str, str, Table | Figure]]  # each with its number, such as "Table 2", and its step


def shown(kind: str, result: Result, views: Sequence[str]) -> list[Block]:
    """The blocks of these views, or of the first that has any. Text that several share is given once."""
    blocks: list[Block] = []
    for view in views or views_of(kind):
        if views or not blocks:
            blocks += [one for one in view_blocks(kind, result, view) if not (isinstance(one, Text) and one in blocks)]
    if not blocks:
        raise NotComputable(f"This result has nothing to show under {and_list(views or list(views_of(kind)))}.")
    return blocks


def manuscript(
    title: str, origin: Origin, steps: Sequence[Done], not_done: Sequence[tuple[str, Words]], *, simulated: bool
) -> Manuscript:
    numbering = _Numbering(cohort_named(origin.cohort, origin.simulated))
    results = [] if any(step.request.kind == "flow" for step in steps) else _flow(steps, numbering)
    for step in steps:
        results += numbering.section(step)
    sections = {"Methods": _methods(origin, steps), "Results": results}
    sections["Steps that could not be done"] = [
        Text(f"{capitalised(name)}: {for_command(reason)}") for name, reason in not_done
    ]
    sections["Notes on the analyses"] = _grouped(steps, _remarks)
    texts = [block for blocks in sections.values() for block in blocks]
    cited = " ".join(for_command(block.text) if isinstance(block, Text) else block.origin for block in texts)
    sections["References"] = [Text(text) for key, text in _REFERENCES.items() if re.search(rf"\b{key}\b", cited)]
    return Manuscript(title, simulated, {name: found for name, found in sections.items() if found}, numbering.exhibits)


# Results


class _Numbering:
    def __init__(self, cohort: str) -> None:
        self.cohort, self.counts = cohort, Counter[str]()
        self.exhibits: list[tuple[str, str, Table | Figure]] = []

    def section(self, step: Done) -> list[Block]:
        """The sentences, which cite the figures and tables that follow. The view's notes go under its first table."""
        texts = [block for block in step.blocks if isinstance(block, Text) and block.text not in _unused(step)]
        said = [one for one in texts if one.tone in ("lead", "plain", "warning")]
        notes = [one.text for one in texts if one.tone == "note" and one.text not in step.result.notes]
        footnote = " ".join(for_command(note) for note in notes if not _names_an_option(note))
        blocks = with_origin(step.blocks, self.cohort, _without_definitions(step.request), step.result)
        tables = [block for block in blocks if isinstance(block, Table)]
        printed = [block for block in blocks if isinstance(block, Figure) or (block in tables and not _is_drawn(block))]
        for table in filter(_is_drawn, tables):  # only as a file
            self.exhibits.append((self.next("Values"), step.name, table))
        noted = next((block for block in printed if isinstance(block, Table)), printed[0] if printed else None)
        numbered: list[Block] = [self.numbered(block, step, footnote if block is noted else "") for block in printed]
        if numbered and said and said[0].tone == "lead":
            numbers = ", ".join(number for number, _, _ in self.exhibits[-len(numbered) :])
            said[0] = Text(f"{for_command(said[0].text).removesuffix('.')} ({numbers}).", "lead")
        return [Text(step.heading, "heading"), *said, *(numbered or [Text(footnote)] * bool(footnote))]

    def next(self, what: str) -> str:
        self.counts[what] += 1
        return f"{what} {self.counts[what]}"

    def numbered(self, block: Block, step: Done, footnote: str) -> Table | Figure:
        assert not isinstance(block, Text)
        number, origin = self.next("Figure" if isinstance(block, Figure) else "Table"), block.origin
        for note in _unused(step):
            origin = origin.replace(f" {for_command(note)}", "")
        own = [sentence for sentence in re.split(r"(?<=\.) ", footnote) if sentence not in origin]
        title = block.title if step.heading.lower() in block.title.lower() else f"{step.heading}. {block.title}"
        block = replace(block, title=f"{number}. {title}", origin=" ".join([*own, origin]))
        if isinstance(block, Figure):
            block = replace(block, draw=cache(block.draw))
        self.exhibits.append((number, step.name, block))
        return block


def _is_drawn(block: Block) -> bool:
    return isinstance(block, Table) and block.repeats_figure


def _unused(step: Done) -> list[Finding]:
    return [note for note in step.result.notes if note.kind == "unused_choice"]


def _names_an_option(text: Words) -> bool:
    return isinstance(text, Finding) and text.remedy is not None


def _remarks(step: Done) -> list[str]:
    """What an author should know, and the journal need not print."""
    notes = [block.text for block in step.blocks if isinstance(block, Text) and block.tone == "note"]
    own = [note for note in step.result.notes if note in notes and note.kind not in _SAID_IN_METHODS]
    return [for_command(note) for note in (*_unused(step), *own, *filter(_names_an_option, notes))]


def _flow(steps: Sequence[Done], numbering: _Numbering) -> list[Block]:
    """Of the first Cox or Fine–Gray model, or else of the first step."""
    step = next((step for step in steps if step.request.kind in ("cox", "finegray")), steps[0])
    flow, count, lost = list(step.study.steps), step.result.head_count, ""
    if count and count.selected == flow[-1].remaining:
        flow.append(Step("used", "In the analysis", count.used, count.selected - count.used))
        lost = f"Selected but left out: {and_list(count.reasons)}." if count.lacking else ""
    claim = f"are {'in' if flow[-1].key == 'used' else 'selected for'} the analysis “{step.heading}”"
    blocks = [flow_answer(flow, claim), *flow_blocks("Flow of subjects", flow), *[Text(lost, "note")] * bool(lost)]
    return numbering.section(replace(step, name="flow", title="Subjects", blocks=blocks))


# Methods


def _methods(origin: Origin, steps: Sequence[Done]) -> list[Block]:
    kind = "simulated subject" if origin.simulated else "subject"
    sentences = [text for step in steps if not step.request.model for text in _STATISTICS.get(step.request.kind, [])]
    if any(step.request.question.missing == "impute" and not step.request.model for step in steps):
        sentences.append(
            f"Where stated, missing covariates were imputed {IMPUTATIONS} times by chained equations with predictive "
            "mean matching, and the results pooled by Rubin's rules (Rubin 1987). Biomarkers and outcomes were never "
            "imputed."
        )
    if any(step.result.outcome == "mace" for step in steps):
        gaps = (note for step in steps for note in step.result.notes if note.kind == "outcome_incomplete")
        sentences[:0] = [_MACE, *map(for_command, gaps)]
    designs: dict[str, list[str]] = {}
    for step in steps:
        designs.setdefault(_design(step), []).append(step.heading)
    sentences.append("Intervals are 95% confidence intervals. No allowance was made for the number of analyses.")
    made_by = versions()
    libraries = and_list([f"{name} {made_by[name]}" for name in ("python", "numpy", "scipy", "pandas", "duckdb")])
    parts: dict[str, list[Block]] = {
        "Subjects": [
            Text(f"The cohort “{origin.cohort}” held {counted(origin.subjects, kind)}."),
            *_grouped(steps, _selection),
        ],
        "Biomarkers": _biomarkers(origin, steps),
        "Own variables": _grouped(steps, _definitions),
        "Statistical analysis": [
            Text(" ".join(dict.fromkeys(sentences))),
            *(_run_in(and_list(names), text) for text, names in designs.items() if text),
        ],
        "Software and data": [
            Text(
                f"The analyses were run with apnearisk {made_by['apnearisk']} ({capitalised(libraries)}). The data's "
                f"fingerprint starts with {origin.fingerprint[:16]}."
            )
        ],
    }
    return [block for heading, blocks in parts.items() if blocks for block in (Text(heading, "heading"), *blocks)]


def _run_in(heading: str, text: str) -> Text:
    return Text(f"{heading}. {text}", stressed=len(heading) + 1)


def _grouped(steps: Sequence[Done], texts_of: Callable[[Done], Iterable[str]]) -> list[Block]:
    """Each text once. It names its steps, unless it holds for all."""
    holders: dict[str, set[str]] = {}
    for step in steps:
        for text in texts_of(step):
            holders.setdefault(text, set()).add(step.name)
    blocks: list[Block] = []
    for text, names in holders.items():
        inside = [step.heading for step in steps if step.name in names]
        outside = [step.heading for step in steps if step.name not in names]
        if not outside:
            blocks.append(Text(text))
        else:
            is_most = len(inside) > len(outside) + 1
            blocks.append(_run_in(f"All analyses but {and_list(outside)}" if is_most else and_list(inside), text))
    return blocks


def _selection(step: Done) -> list[str]:
    criteria = step.study.steps[1:]
    if not criteria:
        return ["No criterion or filter was applied."]
    each = "; ".join(f"{columns.in_sentence(one.label)} ({loss(one)})" for one in criteria)
    text = f"Subjects were selected in this order: {each}. That left {criteria[-1].remaining:,}."
    if step.request.question.eligible:
        text += " Eligibility follows Blanchard 2025; any rule on the ODI, an unusable night or PAP is ours."
    return [text]


def _definitions(step: Done) -> list[str]:
    """Those that the step's question or result names, and those behind them."""
    asked = _without_definitions(step.request).to_toml()
    used, texts = {*re.findall(r"\w+", asked.lower()), *_words_in(step.values), *step.covariates}, list[str]()
    for name, one in reversed(step.study.definitions.items()):
        if name in used or f"{name}_event" in used:
            used |= set(re.findall(r"\w+", one.formula.text.lower()))
            details = map(for_command, dict.fromkeys(one.formula.notes))
            texts.insert(0, " ".join([f"“{columns.label(name)}” was defined as {one.formula.text}.", *details]))
    return texts


def _without_definitions(request: Request) -> Request:
    return replace(request, question=replace(request.question, define=()))


def _biomarkers(origin: Origin, steps: Sequence[Done]) -> list[Block]:
    """Our rules are given only for what was computed here."""
    reported = {key for step in steps for key in _biomarkers_of(step) if has(step.study.table, key)}
    rows = [row for key, row in CATALOGUE.items() if key in reported]
    imported = [row.label for row in rows if row.key in origin.imported]
    computed = [row for row in rows if row.key not in origin.imported] if origin.scored_by else []
    blocks: list[Block] = []
    if imported:
        rest = " Where the table had no value, that of the recording was used, if any." * bool(origin.scored_by)
        blocks.append(Text(f"These came from an imported table, as given there: {and_list(imported)}.{rest}"))
    families = [row.family for row in computed] + [COUPLING for step in steps if step.request.kind == "coupling"]
    if families:
        method = and_list([str(version) for version in origin.scored_by])
        blocks.append(Text(f"The following were computed from the recordings by apnearisk, method version {method}."))
        if set(origin.scored_by) != {METHOD_VERSION}:
            stale = f"The rules below are those of version {METHOD_VERSION}, and may differ. Ingest the nights again."
            blocks.append(Text(stale, "warning"))
    modelled = {key for step in steps for key in step.study.reads(step.result.biomarker or "", *step.covariates)}
    for family in dict.fromkeys(families):
        own = [row for row in computed if row.family == family]
        meanings = [
            f"{row.label}: {columns.in_sentence(row.meaning).rstrip('.')}." for row in own if row.key in modelled
        ]
        rules = f"Source: {family.source}. Where we depart from it or fill it in: {family.departures}"
        blocks.append(_run_in(family.name, " ".join([*meanings, rules])))
    return blocks


def _words_in(value: Any) -> Iterator[str]:
    """The keys and texts of a result's JSON."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for item in [*value, *value.values()] if isinstance(value, Mapping) else value:
            yield from _words_in(item)


def _biomarkers_of(step: Done) -> set[str]:
    named_in_result = set(_words_in(step.values)) & {*CATALOGUE, *step.study.definitions}
    return set(step.study.reads(*named_in_result, *step.covariates)) & set(CATALOGUE)


def _design(step: Done) -> str:
    """What this step's result says that it used."""
    result, question, kind = step.result, step.request.question, KINDS[step.request.kind]
    if step.request.model:
        file = step.values["model_file"]
        return f"The saved model {file} was applied to these subjects as it is; nothing was fitted."
    said = []
    if result.biomarker:
        said.append(f"The biomarker was {named(result.biomarker)}{_entered(result)}.")
    if (cut := step.values.get("cut_point")) is not None:
        said.append(f"The groups lay either side of {measured(result.biomarker or '', cut)}.")
    if result.outcome and kind.name != "outcomes":
        said.append(f"The outcome was {outcome_named(result.outcome)}.")
    if kind.name != "flow" and kind.adjusts:
        if step.covariates:
            said.append(f"Models were adjusted for {and_list([named(name) for name in step.covariates])}.")
        elif hasattr(result, "adjusted_for"):
            said.append("Nothing was adjusted for.")
        else:
            said.append("The covariates are listed with the results.")
        if step.covariates or not hasattr(result, "adjusted_for"):
            imputed = question.missing == "impute"
            said.append("Missing covariates were imputed." if imputed else "Only complete cases were used.")
    if step.request.weights:
        how = "overlap" if step.request.weights == "overlap" else "stabilised inverse-probability"
        said.append(f"The groups were also compared under {how} weights, from a logistic model of the propensity.")
    if result.outcome and kind.name == "outcomes":
        said.append(f"Each outcome had its own model; the counts here are those of {outcome_named(result.outcome)}.")
    first_of_kind = {note.kind: note for note in reversed(result.notes)}  # any later one is of another outcome
    said += [for_command(first_of_kind[name]) for name in _OF_DESIGN if name in first_of_kind]
    if count := result.head_count:
        if count.used == count.selected:
            said.append(f"All {count.selected:,} selected subjects were used.")
        else:
            used = f"Of {counted(count.selected, 'selected subject')}, {count.used:,} were used"
            overlap = "; a subject may lack several values" * (len(count.lacking) > 1)
            said.append(f"{used} (left out: {listed(count.reasons, 6)}{overlap})." if count.lacking else f"{used}.")
    return " ".join(said)


def _entered(result: Result) -> str:
    if not isinstance(result, ByCategory):
        return ""
    against = f", with “{result.names[result.reference]}” as the reference" if result.reference in result.names else ""
    against = against if hasattr(result, "adjusted_for") and not hasattr(result, "arm") else ""
    if not result.cut_points:
        return f", entered {_SCALES[result.categories]}{against}" if result.categories in _SCALES else ""
    marker, are_quantiles = result.biomarker or "", result.categories in ("quartiles", "quintiles")
    points = [
        amount(marker, cut, typical=result.cut_points[-1]) if are_quantiles else f"{cut:g}" for cut in result.cut_points
    ]
    cuts = f"{and_list(points)} {columns.unit(marker)}".strip()
    how = _CUT_AT.get(result.categories, "cut at the chosen points")
    where = " in the cohort before any filter" if are_quantiles else ""
    return f", {how}{where} ({cuts}){against}"
