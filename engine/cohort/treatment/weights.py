"""Arms made alike by weights from the propensity: their hazard ratio, their balance, and their difference in risk."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from engine.arrays import Floats, Ints, Mask
from engine.cohort.fitting.regression import Regression
from engine.cohort.fitting.survival_model import Model
from engine.cohort.study import Study
from engine.cohort.terms import term_label
from engine.cohort.treatment.arms import ARM, CONTROL, TREATED, UNKNOWN, ArmEffect, Arms
from engine.cohort.variables import Variable
from engine.errors import ApneaRiskError, NotComputable, listed
from engine.findings import Finding, Severity, Use
from engine.models.estimates import Pooled, RiskDifference
from engine.models.weighting import propensities, weighted_incidence, weighted_log_ratio
from engine.tables.columns import level_label

USUAL_HORIZON = 5.0
BALANCED = 0.1  # the largest standardised difference that is taken for balance
PROPENSITY_BINS = 20
_EXTREME = 0.02  # a propensity this near to 0 or 1
_ENOUGH_EVENTS = 10  # in each arm
_FEWEST_FOR_A_TERM = 2  # subjects of the smaller arm


@dataclass(frozen=True)
class Balance:
    """The treated's mean less the controls', over the unweighted pooled standard deviation."""

    label: str
    before: float
    after: float


@dataclass(frozen=True, kw_only=True)
class WeightedEffect(ArmEffect):
    effective_n: float = math.nan  # as many equal weights would be as precise
    balance: dict[str, Balance] = field(default_factory=dict)
    propensities: dict[str, list[int]] = field(default_factory=dict)  # each arm's histogram from 0 to 1
    _weights: list[Floats] = field(default_factory=list, repr=False)  # for each imputation

    def _risks(self, model: Model, years: float) -> list[tuple[float, float, float]]:
        """From the weighted curves."""
        sets, treated, found = model.sets, model.variables[ARM].values[model.rows] == TREATED, []
        for weights in self._weights:
            (one, variance), (other, others_variance) = (
                weighted_incidence(sets.years[arm], sets.status[arm], weights[arm], years)
                for arm in (treated, ~treated)
            )
            found.append((one, other, variance + others_variance))
        return found


@dataclass(frozen=True)
class Weighted:
    weights: str  # "overlap" or "iptw"
    overall: WeightedEffect
    groups: dict[str, WeightedEffect]


@dataclass(frozen=True)
class NegativeControl:
    """The same comparison, of an outcome that the treatment cannot change. A ratio away from 1 shows confounding."""

    outcome: str
    effect: ArmEffect


def weighted(arms: Arms, groups: Mapping[str, Mask], weights: str | None) -> Weighted | None:
    """The propensity is fitted anew in each group. Those whose arm is unknown are left out."""
    if weights is None:
        return None
    effects = {level: _effect(arms, members, weights) for level, members in groups.items()}
    return Weighted(weights, _effect(arms, arms.rows, weights), effects)


def differences_at(years: float, overall: ArmEffect, groups: Mapping[str, ArmEffect]) -> dict[str, RiskDifference]:
    return {name: effect.risk_difference(years) for name, effect in {"overall": overall, **groups}.items()}


def control_outcome(study: Study, outcome: str | None, effect: Callable[[Study], ArmEffect]) -> NegativeControl | None:
    if outcome is None:
        return None
    other = study.asking(outcome=outcome)
    if other.outcome == study.outcome:
        text = "The negative control must be another outcome than {outcome}; choose it with {use}."
        raise ApneaRiskError(text, outcome=study.outcome, use=Use("negative_control"))
    try:
        return NegativeControl(other.outcome, effect(other))
    except NotComputable as reason:
        return NegativeControl(other.outcome, ArmEffect(reason=reason.finding))


def _effect(arms: Arms, within: Mask, kind: str) -> WeightedEffect:
    rows = arms.at_risk & within & (arms.arm.values != UNKNOWN)
    try:
        model = Model(arms.follow_up, [arms.arm], [], rows, {}, spells=arms.spells)
        return _fitted(arms, model, kind)
    except NotComputable as reason:
        return WeightedEffect(n=int(rows.sum()), events=arms.follow_up.events(rows), reason=reason.finding)


def _fitted(arms: Arms, model: Model, kind: str) -> WeightedEffect:
    name, treated = arms.arm.levels[TREATED], arms.arm.values[model.rows] == TREATED
    if reason := model.ratios(ARM)[name].reason:
        raise NotComputable(reason)
    covariates = Regression([], arms.covariates, model.subjects, arms.filled)
    fewer = int(min(treated.sum(), (~treated).sum()))
    if fewer < _FEWEST_FOR_A_TERM * (covariates.width + 1):
        text = "Too few subjects: {fewer} in one arm, for a propensity of {terms} terms; adjust for less."
        raise NotComputable(text, fewer=fewer, terms=covariates.width)
    chances = [propensities(x, treated) for x in covariates.designs()]
    if min(chance @ (1 - chance) for chance in chances) < 1:
        raise NotComputable("The covariates tell the arms apart completely, so no weights can make them alike.")
    weights = [_weights(chance, treated, kind) for chance in chances]
    logs, variances = np.array([weighted_log_ratio(model.sets, treated, each) for each in weights]).T
    ratio = Pooled(list(logs[:, None]), list(variances[:, None, None])).ratio(np.ones(1))
    balance, in_arm = _balance(covariates, treated, weights), {name: treated, arms.arm.levels[CONTROL]: ~treated}
    sizes = [sum(each[arm].sum() ** 2 / (each[arm] ** 2).sum() for arm in in_arm.values()) for each in weights]
    adjusted_for = [term for term, columns in covariates.terms.items() if columns.span.stop > columns.span.start]
    described = arms.described(model, ratio)
    described.update(adjusted_for=adjusted_for, notes=_doubts(balance, chances[0], kind))
    if (fewest := min(described["counts"][level].events for level in in_arm)) < _ENOUGH_EVENTS:
        text = "One arm has only {fewest} events; under {enough}, the ratio and its interval are unsteady."
        described["notes"].append(Finding("few_events", text, "warning", fewest=fewest, enough=_ENOUGH_EVENTS))
    return WeightedEffect(
        **described,
        effective_n=float(np.mean(sizes)),
        balance=balance,
        propensities={
            level: np.histogram(chances[0][arm], PROPENSITY_BINS, (0, 1))[0].tolist() for level, arm in in_arm.items()
        },
        _weights=weights,
    )


def _weights(chance: Floats, treated: Mask, kind: str) -> Floats:
    if kind == "overlap":
        return np.where(treated, 1 - chance, chance)
    share = float(treated.mean())
    return np.where(treated, share / chance, (1 - share) / (1 - chance))  # stabilised


def _balance(covariates: Regression, treated: Mask, weights: list[Floats]) -> dict[str, Balance]:
    """After imputation, the mean over the imputed tables."""
    gaps: dict[tuple[str, str], list[tuple[float, float]]] = {}
    for table, each in zip(covariates.tables(), weights, strict=True):
        for one in covariates.covariates:
            for key, label, values in _columns(one, table[one.name][..., covariates.rows]):
                spread = math.sqrt((values[treated].var(ddof=1) + values[~treated].var(ddof=1)) / 2)
                if np.ptp(values) and spread:
                    before = values[treated].mean() - values[~treated].mean()
                    means = [np.average(values[arm], weights=each[arm]) for arm in (treated, ~treated)]
                    gaps.setdefault((key, label), []).append((before / spread, float(means[0] - means[1]) / spread))
    return {key: Balance(label, *np.mean(found, axis=0).tolist()) for (key, label), found in gaps.items()}


def _columns(one: Variable, values: Floats | Ints) -> Iterator[tuple[str, str, Floats]]:
    """A covariate as numbers, each with its key and its label. Of two levels, the second says all."""
    label = term_label(one.name)
    if len(one.levels) == 2:
        yield one.name, label if one.levels[1] == "yes" else f"{label}: {level_label(one.levels[1])}", 1.0 * values
    elif one.levels:
        for code, level in enumerate(one.levels):
            yield f"{one.name}={level}", f"{label}: {level_label(level)}", 1.0 * (values == code)
    elif values.ndim == 1:
        yield one.name, label, 1.0 * values
    else:
        yield from ((f"{one.name} {part}", f"{label}, part {part}", row) for part, row in enumerate(values, 1))


def _doubts(balance: dict[str, Balance], chance: Floats, kind: str) -> list[Finding]:
    found = []
    if apart := [one.label for one in balance.values() if abs(one.after) > BALANCED]:
        text = "After weighting, the arms still differ by over {limit} standard deviations in: {names}."
        found.append(Finding("unbalanced", text, "warning", limit=BALANCED, names=listed(apart)))
    if extreme := int(np.sum(np.minimum(chance, 1 - chance) < _EXTREME)):
        text = (
            "For {n:,} of {of:,} subjects the propensity is within {limit} of 0 or 1: the other arm has few like them."
        )
        if kind == "iptw":
            text += " Their weights can dominate the result; compare it with {use}."
        severity: Severity = "warning" if kind == "iptw" else "note"
        values = {"n": extreme, "of": len(chance), "limit": _EXTREME, "use": Use("weights", "overlap")}
        found.append(Finding("little_overlap", text, severity, **values))
    return found
