"""The methods as blocks: the Methods page shows them, and the manual's biomarker page is generated from them."""

from itertools import groupby

from apnearisk.blocks import Block, Table, Text
from apnearisk.remedies import for_command
from apnearisk.wording import outcome_named, ratio_text
from engine.biomarkers.catalogue import CATALOGUE
from engine.cohort import published
from engine.errors import listed
from engine.night import verdict
from engine.tables import columns

_TERMS = {
    "AHI": "The apnoea–hypopnoea index: pauses and drops in breathing per hour of sleep.",
    "Eligible": (
        "No prior cardiovascular disease, an AHI of 5 or more, and at least 240 minutes of sleep, as in "
        "Blanchard's study; and, by our own rule, a night that is not unusable, set aside or on PAP. Without an AHI, "
        "the ODI 3% counts."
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
    "A night's verdict": (
        "Sound, doubtful or unusable, by our own checks of the signals and the scoring. A value that a doubt could "
        "change is withheld."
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
    "Cleaning SpO2": (
        "These rules are ours, but for the limit of 50%. Values under 50 or over 100 are missing. So is what the "
        "scorer or the oximeter's status channel marks as artefact, and a fall of 10 points or more from one second "
        "to the next that is undone, or ends in a dropout, within 12 s. A signal that was resampled rings beside each "
        "dropout: there, five of its original samples are left out on each side, and the ripples beyond are averaged "
        "over two of them. A pulse channel's dropouts are treated alike."
    ),
    "Pulse and beats": (
        "The pulse comes from the pleth's beats, else a pulse channel, else the ECG. Rates under 30 or over "
        "180 bpm and jumps over 80 bpm are dropped, as Blanchard does; the rest is ours. R peaks come from SleepECG "
        "and pleth beats from the steepest rise, both timed between samples. Before detection the ECG is freed of "
        "pacing spikes and levelled in height, so that damage stays local. A rise of the pleth within half a second "
        "of a clearly steeper one is a dicrotic wave, not a beat. Ten-second stretches that are flat or "
        "clipped, or whose beats do not resemble each other, are left out and counted. Intervals pass Wessel's "
        "adaptive filter. Five minutes are irregular when the median change from beat to beat is over 12%, and a "
        "night is flagged when a tenth of it is; that is a screen, not a diagnosis."
    ),
}
_FINDINGS = (
    (
        verdict.TOO_LITTLE_SPO2,
        "Under 120 minutes of sleep with valid SpO2: a short recording, little sleep, or a probe that was off",
        "The category, the risk and eligibility",
    ),
    (verdict.SHORT_NIGHT, "Under 240 such minutes; without an SpO2 channel, of sleep", "Nothing"),
    (verdict.LONG_RECORDING, "Over 12 hours would count as sleep, for want of a hypnogram", "Oximetry and all rates"),
    (
        verdict.UNKNOWN_LABELS,
        "Three or more last 8 to 150 s, number over 5% of the events and are followed by dips more often than chance",
        "All that comes from scored events",
    ),
    (
        verdict.MISALIGNED_SCORING,
        "The events fit the falls of SpO2 clearly at another shift (z of at least 5.5), and poorly where they are",
        "The event-based burden, ΔHR, the linked AHI and the AHI by stage",
    ),
    (
        verdict.FITS_NOWHERE,
        "With 30 events or more and an ODI 3% of 10 or more, SpO2 does not fall 5 to 40 s after the events (z under 5)",
        "No value; the card grades by oximetry alone",
    ),
    (verdict.NOTHING_COMPUTED, "No biomarker but the length of sleep has a value", "Nothing"),
    (
        verdict.BROKEN_SPO2,
        "Dropouts of up to 10 s hide so many dips that the ODI 3% is too low by over 10% and over 1.5 an hour",
        "The ODIs, DesSev, the oximetry burden and the linked AHI",
    ),
    (
        verdict.NOISY_PULSE,
        "A pulse channel, less its 5-minute mean, correlates under 0.15 with itself 5 s later, or never changes",
        "ΔHR and ΔHRoxi",
    ),
    (verdict.IRREGULAR_RHYTHM, "A tenth or more of the 5-minute stretches of beats are irregular", "ΔHR and ΔHRoxi"),
)
_LIMITS = (
    "ΔHR is checked on 12 real scored nights, against a second implementation of our own rule, and the event-based "
    "burden on one. Coupling is checked on simulated signals only. The papers' hazard ratios have not been reproduced "
    "from data. apnearisk is for research: it is not a medical device and gives no medical advice."
)


def terms() -> list[Block]:
    return [Table("Terms and statistics", ("Term", "Meaning"), list(_TERMS.items())), Text(_LIMITS)]


def biomarkers() -> list[Block]:
    blocks: list[Block] = [block for title, text in _COMMON.items() for block in (Text(title, "heading"), Text(text))]
    for family, rows in groupby(CATALOGUE.values(), lambda row: row.family):
        cells = [(row.label, row.key, row.unit, listed(row.needs), row.meaning) for row in rows]
        blocks += [
            Text(family.name, "heading"),
            Text(f"Source: {family.source}. Where we depart from it or fill it in: {family.departures}"),
            Table(family.name, ("Biomarker", "Column", "Unit", "Needs", "Meaning"), cells),
        ]
    return blocks


def verdicts() -> list[Block]:
    rows = [
        (rule.title, verdict.VERDICT_OF[rule.severity], text, withheld, for_command(rule.remedy))
        for rule, text, withheld in _FINDINGS
    ]
    return [
        Text(
            "Every night gets a verdict: sound without a finding, else that of its worst finding. Each finding "
            "withholds only the values that it could change. All of these rules are ours; none is in the papers."
        ),
        Table("Findings", ("Finding", "Verdict", "Rule", "Withholds", "What settles it"), rows),
        Text(
            "Reading a file can raise a doubt too, such as a clock change or stage numbers without a 0. A pulse that "
            "may be smoothed, and the lack of a hypnogram, are stated limits and no doubts."
        ),
    ]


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
    headings = ("Source", "Population and model", "Biomarker", "Outcome", "Published ratio (95% CI)")
    return [Table("Published hazard ratios", headings, rows)]
