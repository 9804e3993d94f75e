"""Several cohorts' Cox models in one forest plot, with fixed and random effects.

Each cohort is fitted alone and keeps its own cut points, so a site can take part with only its shared file.
"""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from engine.analyses.cox import Cox, cox
from engine.analyses.results import Result, covariates_of
from engine.cohort.exposure import LEVELS
from engine.cohort.head_count import HeadCount
from engine.cohort.study import Study
from engine.cohort.terms import column_of, term_label
from engine.cohort.variables import has
from engine.errors import ApneaRiskError, NotComputable, listed
from engine.exchange.disclosure import WITHHELD, rounded
from engine.exchange.site_result import DESIGN_DEFAULTS, SiteResult
from engine.findings import Finding, Use
from engine.models.estimates import Combined, Ratio, combine
from engine.tables import columns

_MUCH_HETEROGENEITY = 0.5
_FEW_COHORTS = 5


@dataclass(frozen=True, kw_only=True)
class Pooled(Result):
    categories: str
    reference: str | None
    cohorts: dict[str, SiteResult]
    terms: dict[str, Combined]
    differing_covariates: dict[str, list[str]]  # each covariate, and the cohorts that are not adjusted for it

    @property
    def adjusted_for(self) -> list[str]:
        """In every cohort."""
        return [name for name in covariates_of(self.cohorts.values()) if name not in self.differing_covariates]


def pooled(
    study: Study, *, name: str, others: Mapping[str, Study | SiteResult] | None = None, simulated: Collection[str] = ()
) -> Pooled:
    """`name` is that of the study's own cohort. `simulated` names the cohorts that are simulated."""
    if not others:
        text = "Pooling needs a second cohort; give {cohort}, or {use} a site's RESULT.json."
        raise NotComputable(text, cohort=Use("with_", "COHORT"), use=Use("with_"))
    # The first cohort's defaults hold for all, or each would answer another question.
    asked = {"biomarker": study.biomarker, "outcome": study.outcome}
    _refuse_unknown_covariates(study, others.values())
    own = _fitted(name, study.asking(**asked))
    cohorts, like_own = {name: own}, asked | ({"reference": own.reference} if own.categories == LEVELS else {})
    for other_name, other in others.items():
        if isinstance(other, SiteResult):
            _require_same_question(other, own)
            cohorts[other_name] = other
            continue
        try:
            cohorts[other_name] = _fitted(other_name, other.asking(**like_own))
        except ApneaRiskError as reason:
            cohorts[other_name] = SiteResult(name=other_name, reason=reason.finding)
    cohorts = {
        key: replace(cohort, simulated=key in simulated, terms=_terms_like(own, cohort))
        for key, cohort in cohorts.items()
    }
    fitted = [cohort for cohort in cohorts.values() if not cohort.reason]
    if len(fitted) < 2:
        reasons = [cohort.reason.after(f"{cohort.name}:") for cohort in cohorts.values() if cohort.reason]
        raise NotComputable("No other cohort has a model to pool. {reasons}", reasons=reasons)
    _refuse_copies(fitted)
    terms = {term: combine([cohort.terms[term] for cohort in fitted]) for term in own.terms}
    differing = _differing_covariates(fitted)
    return Pooled(
        **asked,
        categories=own.categories,
        reference=own.reference,
        cohorts=cohorts,
        terms=terms,
        differing_covariates=differing,
        head_count=_all_together(fitted),
        notes=[*_cautions(list(cohorts.values()), terms, differing), *_method_notes(fitted)],
    )


def _terms_like(own: SiteResult, cohort: SiteResult) -> dict[str, Ratio]:
    """Cohorts may differ in the levels that they have."""
    lacking = Ratio(reason=Finding("empty_category", "This cohort has no estimate for this level."))
    return {} if cohort.reason else {term: cohort.terms.get(term, lacking) for term in own.terms}


def _has_term(cohort: Study | SiteResult, term: str) -> bool:
    column = columns.standard_name(column_of(term))
    if isinstance(cohort, SiteResult):
        return column in map(column_of, cohort.adjusted_for)
    return has(cohort.table, column) or column_of(term) in cohort.definitions


def _refuse_unknown_covariates(study: Study, others: Collection[Study | SiteResult]) -> None:
    """A covariate that no cohort has, such as a misspelt one, would drop out of every model unseen."""
    asked = study.question.adjust or ()
    nowhere = [term for term in asked if not any(_has_term(cohort, term) for cohort in (study, *others))]
    _ = study.asking(adjust=tuple(nowhere)).covariates  # raises, with the cause


def _fitted(name: str, study: Study) -> SiteResult:
    """A covariate that this cohort lacks is left out of its model; the result names it."""
    if study.question.adjust:
        present = [term for term in study.question.adjust if _has_term(study, term)]
        study = study.asking(adjust=tuple(present))
    return site_result(name, cox(study))


def site_result(name: str, fit: Cox) -> SiteResult:
    question = fit.study.question
    design = {key: getattr(question, key) for key in DESIGN_DEFAULTS} | {"where": list(question.where)}
    design["define"] = list(question.define)
    if question.follow_up:  # as JSON spells it, which has no infinity
        design["follow_up"] = [years if math.isfinite(years) else None for years in question.follow_up]
    shared = ("n", "events", "terms", "counts", "adjusted_for", "notes", "head_count")
    shared_by_category = ("biomarker", "outcome", "categories", "cut_points", "names", "reference")
    return SiteResult(name=name, design=design, **{key: getattr(fit, key) for key in (*shared, *shared_by_category)})


def _require_same_question(other: SiteResult, own: SiteResult) -> None:
    text = "{name} has the {choice} {theirs}, and this analysis {ours}; give the same {use} at every site."
    same_terms = other.categories == own.categories == LEVELS or {*other.terms, other.reference or own.reference} == {
        *own.terms,
        own.reference,
    }
    for choice in ("biomarker", "outcome", "categories", "reference"):
        theirs, ours = getattr(other, choice), getattr(own, choice)
        if not same_terms if choice == "categories" else theirs not in (ours, None):
            raise ApneaRiskError(text, name=other.name, choice=choice, theirs=theirs, ours=ours, use=Use(choice))


def _refuse_copies(cohorts: Sequence[SiteResult]) -> None:
    """The same subjects counted twice would narrow the interval. A shared file has rounded counts, and fewer ratios."""
    for first, second in combinations(cohorts, 2):
        pairs = [(ratio, second.terms[term]) for term, ratio in first.terms.items()]
        alike = [math.isclose(a.hr, b.hr, rel_tol=1e-5) for a, b in pairs if not (a.reason or b.reason)]
        same_counts = (rounded(first.n), rounded(first.events)) == (rounded(second.n), rounded(second.events))
        if same_counts and alike and all(alike):
            raise ApneaRiskError(f"{first.name} and {second.name} have the same subjects and result; give only one.")


def _differing_covariates(cohorts: Sequence[SiteResult]) -> dict[str, list[str]]:
    covariates = covariates_of(cohorts)
    without = {term: [cohort.name for cohort in cohorts if term not in cohort.adjusted_for] for term in covariates}
    return {term: names for term, names in without.items() if names}


def _all_together(cohorts: Sequence[SiteResult]) -> HeadCount:
    counts = [cohort.head_count or HeadCount(cohort.n, cohort.n, cohort.n) for cohort in cohorts]
    totals = {key: sum(getattr(count, key) for count in counts) for key in ("cohort", "selected", "used")}
    return HeadCount(**totals, lacking=dict(sum((Counter(count.lacking) for count in counts), Counter[str]())))


def _cautions(
    cohorts: Sequence[SiteResult], terms: Mapping[str, Combined], differing: Mapping[str, list[str]]
) -> list[Finding]:
    own, *others = [cohort for cohort in cohorts if not cohort.reason]
    found = [cohort.reason.after(f"{cohort.name} is left out.") for cohort in cohorts if cohort.reason]
    if len({cohort.simulated for cohort in (own, *others)}) > 1:
        text = "Simulated and real cohorts are pooled here, so the pooled ratios are no evidence."
        found.append(Finding("simulated_and_real", text))
    for cohort in (own, *others):
        if lacking := [columns.in_sentence(term_label(t)) for t, names in differing.items() if cohort.name in names]:
            text = "The covariates differ: {name} is not adjusted for {names}."
            found.append(Finding("other_covariates", text, name=cohort.name, names=listed(lacking, 50)))
    for cohort in others:
        unlike = [key for key in own.design if cohort.design[key] != own.design[key]]
        if "where" in unlike and WITHHELD in str(cohort.design["where"]):
            unlike.remove("where")
            text = "{name} withholds the value of a filter; ask the site whether its filters are the same as here."
            found.append(Finding("withheld_filter", text, name=cohort.name))
        if uses := [Use(key) for key in unlike]:
            text = "{name} was analysed with another choice of {options} than {own}."
            options = [*(Finding("option", "{use},", use=use) for use in uses[:-1]), uses[-1]]
            found.append(Finding("other_design", text, name=cohort.name, options=options, own=own.name))
        if cohort.categories != own.categories:
            text = "{name} has the categories {theirs}, and {own} {ours}."
            both = {"name": cohort.name, "theirs": cohort.categories, "own": own.name, "ours": own.categories}
            found.append(Finding("other_categories", text, "warning", **both))
    if any(term.i2 > _MUCH_HETEROGENEITY for term in terms.values()):
        text = "The cohorts differ by more than chance explains (I² over 50%), so read the random effects."
        found.append(Finding("heterogeneous", text))
    return [Finding(one.kind, one.template, "warning", **one.values) for one in found]


def _method_notes(cohorts: Sequence[SiteResult]) -> list[Finding]:
    text = (
        "Each cohort has its own model, cut points and standard deviation. Fixed effects weigh the cohorts by inverse "
        "variance; random effects are DerSimonian and Laird's."
    )
    notes = [Finding("pooling", text)]
    if len(cohorts) < _FEW_COHORTS:
        text = "With so few cohorts, I² is uncertain and the random-effects interval tends to be too narrow."
        notes.append(Finding("few_cohorts", text))
    return notes + [note.after(f"{cohort.name}:") for cohort in cohorts for note in cohort.notes]
