"""Figures from the papers, each with its population, endpoint and model."""

from dataclasses import dataclass

from engine.findings import Finding
from engine.models.estimates import Ratio


@dataclass(frozen=True)
class Published:
    """The hazard ratios that one paper reports for one biomarker and one outcome."""

    source: str
    population: str
    model: str
    biomarker: str
    categories: str
    outcome: str
    cut_points: tuple[float, ...]
    terms: dict[str, Ratio]  # against the reference category; only those that the paper gives in numbers
    subdistribution: bool = False  # from a Fine–Gray model


CLINIC = "5,002 sleep-clinic patients with an AHI of 5 or more and no prior cardiovascular disease, followed 8.0 years"
_HYPNOLAUS = "1,307 people of a population cohort with an AHI of 5 or more"
_SHHS = "the Sleep Heart Health Study, a community cohort aged 40 or more"
_MROS = "the MrOS community cohort of men aged 65 or more"
_CLINIC_MODEL = "adjusted for clinical covariates, PAP status, minimum pulse and hypoxic burden"
_HYPNOLAUS_MODEL = "adjusted for clinical covariates, minimum pulse and hypoxic burden, but not for PAP"
_MODEL_4 = "Azarbarzin's model 4, with no eligibility filter"

QUARTILES = {  # Blanchard's Table 1, the clinic cohort
    "delta_hr_oxi": (9.6, 12.4, 16.3),
    "delta_hr": (10.1, 12.7, 16.3),
    "hb_pre_event": (15.3, 35.6, 78.8),
    "hb_oxi": (24.5, 49.4, 97.6),
}
CUT_POINTS: dict[str, tuple[float, ...]] = {
    "delta_hr_oxi": (9.6, 16.3),
    "delta_hr": (10.1, 16.3),
    "hb_pre_event": (16.0, 28.0, 43.0, 71.0),  # Azarbarzin's quintiles in the SHHS
    "hb_oxi": (24.5, 97.6),
}
PAP_CUT_POINTS = {"delta_hr_oxi": 15.6, "delta_hr": 15.9}
PAP_INTERACTION_P = {"delta_hr_oxi": 0.039, "delta_hr": 0.029}
PAP_HIGH = {"delta_hr_oxi": Ratio(0.70, 0.49, 0.99)}
PAP_POPULATION = "2,718 sleep-clinic patients with an AHI of 15 or more who started PAP"
SPEARMAN = {frozenset({"delta_hr", "delta_hr_oxi"}): 0.89}
WAKE_MEANS = {"wake_sdnn": {"none": 46.2, "severe": 37.4}}
DES_SEV_QUARTILES = (0.301, 0.898, 2.467)
COUPLING_MEDIANS = {"rr_lf_hf": (1.047, 1.805), "coherence": (0.813, 0.689)}  # without desaturation, and at its worst


def _clinic(biomarker: str, outcome: str, **terms: Ratio) -> Published:
    """Blanchard used a Fine–Gray model for the non-fatal outcomes."""
    non_fatal, cut_points = outcome not in ("mace", "death"), CUT_POINTS[biomarker]
    return Published(
        "Blanchard 2025", CLINIC, _CLINIC_MODEL, biomarker, "quartiles", outcome, cut_points, terms, non_fatal
    )


def _hypnolaus(biomarker: str, cut_points: tuple[float, ...], **terms: Ratio) -> Published:
    """The endpoint is not `mace`, so these match no analysis and are only listed."""
    source, outcome = "Blanchard 2025, HypnoLaus", "cardiovascular events without heart failure or other deaths"
    return Published(source, _HYPNOLAUS, _HYPNOLAUS_MODEL, biomarker, "quartiles", outcome, cut_points, terms)


def _azarbarzin(cohort: str, population: str, cut_points: tuple[float, ...], **terms: Ratio) -> Published:
    """From Table 3."""
    source = f"Azarbarzin 2019, {cohort}"
    return Published(source, population, _MODEL_4, "hb_pre_event", "quintiles", "cv_death", cut_points, terms)


def _he(biomarker: str, ratio: Ratio) -> Published:
    """The scale is unclear, so these match no analysis and are only listed."""
    scale = "said to be per SD, though the sizes fit per log10"
    return Published("He, SHHS", _SHHS, _MODEL_4, biomarker, scale, "cv_death", (), {"per step": ratio})


RESULTS = [
    _clinic("delta_hr_oxi", "mace", low=Ratio(1.24, 1.04, 1.47), high=Ratio(1.42, 1.18, 1.71)),
    _clinic("delta_hr_oxi", "death", low=Ratio(1.34, 1.07, 1.68), high=Ratio(1.38, 1.07, 1.78)),
    _clinic("delta_hr_oxi", "nonfatal_cv", high=Ratio(1.34, 1.05, 1.70)),
    _clinic("delta_hr_oxi", "stroke", high=Ratio(1.58, 1.02, 2.43)),
    _clinic("delta_hr_oxi", "hf", high=Ratio(1.90, 1.24, 2.90)),
    _clinic("delta_hr", "mace", high=Ratio(1.21, 1.00, 1.47)),
    _clinic("delta_hr", "death", low=Ratio(1.43, 1.15, 1.79)),
    _clinic("delta_hr", "hf", high=Ratio(1.63, 1.06, 2.52)),
    _azarbarzin(
        "SHHS",
        _SHHS,
        CUT_POINTS["hb_pre_event"],
        q2=Ratio(1.48, 0.93, 2.37),
        q3=Ratio(1.34, 0.85, 2.14),
        q4=Ratio(1.61, 1.00, 2.61),
        q5=Ratio(1.96, 1.11, 3.43),
    ),
    _azarbarzin(
        "MrOS",
        _MROS,
        (20, 34, 53, 88),
        q2=Ratio(1.19, 0.85, 1.68),
        q3=Ratio(1.26, 0.88, 1.81),
        q4=Ratio(1.81, 1.25, 2.62),
        q5=Ratio(2.73, 1.71, 4.36),
    ),
    _hypnolaus("delta_hr_oxi", (7.7, 13.4), low=Ratio(1.06, 0.61, 1.82), high=Ratio(1.72, 1.03, 2.87)),
    _hypnolaus("delta_hr", (8.6, 13.8), high=Ratio(1.68, 1.00, 2.82)),
    _he("hb_pre_event", Ratio(1.60, 0.86, 3.00)),
    _he("hb_record", Ratio(1.83, 1.03, 3.27)),
    _he("hb_fixed", Ratio(1.73, 0.93, 3.22)),
]


def cut_point_note(biomarker: str) -> Finding | None:
    """What must be said wherever the biomarker's published cut points are used."""
    if biomarker != "hb_oxi":
        return None
    low, high = CUT_POINTS[biomarker]
    text = (
        "HBoxi's cut points, {low} and {high}, are only the quartiles in Blanchard's Table 1; no hazard ratio is "
        "published for these categories."
    )
    return Finding("cut_points_without_ratio", text, low=low, high=high)


def matching(
    biomarker: str, categories: str, cut_points: list[float], outcome: str, *, subdistribution: bool = False
) -> list[Published]:
    """The published results for the same biomarker, outcome and kind of model, in the same categories."""
    return [
        row
        for row in RESULTS
        if (row.biomarker, row.outcome, row.subdistribution) == (biomarker, outcome, subdistribution)
        and (row.categories == categories or (cut_points and list(row.cut_points) == cut_points))
    ]
