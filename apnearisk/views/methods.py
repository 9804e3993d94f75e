"""The methods as blocks: the Methods page shows them, and the manual's biomarker page is generated from them."""

from itertools import groupby

from apnearisk.blocks import Block, Table, Text
from apnearisk.wording import outcome_named, ratio_text
from engine.biomarkers.catalogue import CATALOGUE
from engine.cohort import published
from engine.errors import listed
from engine.tables import columns

_TERMS = {
    "AHI": "The apnoea–hypopnoea index: pauses and drops in breathing per hour of sleep.",
    "Eligible": (
        "No prior cardiovascular disease, an AHI of 5 or more, and at least 240 minutes of sleep, as in "
        "Blanchard's study."
    ),
    "MACE": "The first of a coronary event, a stroke, heart failure, and death from any cause.",
    "Categories": (
        "Low is the lowest quarter, high the highest, mid the half between. Cut points come from the cohort "
        "before any filter."
    ),
    "Hazard ratio": (
        "How many times as fast events occur in one group as in the reference. 1 is no difference. From a Cox "
        "model with Efron's ties."
    ),
    "95% CI": (
        "The range of values that the data are compatible with. If a ratio's interval holds 1, no difference is shown."
    ),
    "Adjusted": (
        "Compared among people alike in the listed covariates. Unmeasured differences remain, so it is still "
        "an association."
    ),
    "Kaplan–Meier": (
        "The share still free of the event over time, allowing for unequal follow-up. The log-rank test "
        "compares its curves."
    ),
    "Competing death": (
        "Who dies cannot have a later stroke. Aalen–Johansen curves and Fine–Gray models allow for that; "
        "Kaplan–Meier and Cox censor it."
    ),
    "Concordance": (
        "How often, of two people, the one with the earlier event had the higher predicted risk. 0.5 is chance."
    ),
    "Imputation": (
        "Each missing covariate is filled 20 times from similar subjects, and the results are pooled by Rubin's rules."
    ),
    "Interaction": (
        "A test of whether an association differs between groups. Among many such tests some are significant by chance."
    ),
    "PAP adherent": "Has not stopped positive airway pressure, and uses it 4 hours a night or more.",
    "E-value": (
        "How strongly an unmeasured factor must go with both exposure and outcome to explain an association away."
    ),
    "A night's interval": (
        "From resampling 20-minute blocks of the night. It does not cover the change from one night to the next."
    ),
    "Smoothed pulse": (
        "Oximeters average their pulse channel, which lowers ΔHR and ΔHRoxi. From such a channel only "
        "“high” can be told."
    ),
}
_COMMON = {
    "Missing values and precision": (
        "What cannot be computed is missing, with its reason; it is never zero, and gaps in a signal are never "
        "bridged. Each burden and response has a 95% interval (ours) from 1,000 seeded resamples of 20-minute blocks, "
        "given five blocks or more. Events cluster, so resampling them singly would give too narrow an interval. It "
        "covers this night only."
    ),
    "Pulse and beats": (
        "The pulse comes from the pleth's beats, else the oximeter's channel, else the ECG. Rates under 30 or over "
        "180 bpm and jumps over 80 bpm are dropped, as Blanchard does; the rest is ours. R peaks come from SleepECG "
        "and pleth beats from the steepest rise, both timed between samples. Ten-second stretches that are flat or "
        "clipped, or whose beats do not resemble each other, are left out and counted. Intervals pass Wessel's "
        "adaptive filter. Five minutes are irregular when the median change from beat to beat is over 12%, and a "
        "night is flagged when a tenth of it is; that is a screen, not a diagnosis."
    ),
}
_LIMITS = (
    "Event-based burden, ΔHR and coupling are checked on simulated signals only, and the papers' hazard ratios have "
    "not been reproduced from data. apnearisk is for research: it is not a medical device and gives no medical advice."
)


def terms() -> list[Block]:
    return [Table("Terms and statistics", ("Term", "Meaning"), list(_TERMS.items())), Text(_LIMITS)]


def biomarkers() -> list[Block]:
    blocks: list[Block] = [block for title, text in _COMMON.items() for block in (Text(title, "heading"), Text(text))]
    for family, rows in groupby(CATALOGUE.values(), lambda row: row.family):
        cells = [(row.label, row.key, row.unit, row.inputs, row.meaning) for row in rows]
        blocks += [
            Text(family.name, "heading"),
            Text(f"Source: {family.source}. Where we depart from it or fill it in: {family.departures}"),
            Table(family.name, ("Biomarker", "Column", "Unit", "Needs", "Meaning"), cells),
        ]
    return blocks


def papers() -> list[Block]:
    rows = [
        (
            paper.source,
            f"{paper.population}; {paper.model}",
            f"{columns.label(paper.biomarker)}, {paper.categories} {listed(f'{cut:g}' for cut in paper.cut_points)}",
            outcome_named(paper.outcome),
            "; ".join(f"{term} {ratio_text(ratio)}" for term, ratio in paper.terms.items()),
        )
        for paper in published.RESULTS
    ]
    return [
        Table(
            "Published hazard ratios",
            ("Source", "Population and model", "Biomarker", "Outcome", "Published ratio (95% CI)"),
            rows,
        )
    ]
