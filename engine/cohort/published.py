"""Figures from the papers, each with its population, endpoint and model."""

from dataclasses import dataclass

from engine.models.estimates import Ratio


@dataclass(frozen=True)
class Published:
    source: str
    population: str
    model: str
    biomarker: str
    categories: str
    outcome: str
    cut_points: tuple[float, ...]
    terms: dict[str, Ratio]
    subdistribution: bool = False


CLINIC = "5,002 sleep-clinic patients with an AHI of 5 or more and no prior cardiovascular disease, followed 8.0 years"
_FULL = "adjusted for clinical covariates, PAP status, minimum pulse and hypoxic burden"
_MODEL_4 = "Azarbarzin's model 4, with no eligibility filter"
_SHHS = "the Sleep Heart Health Study, a community cohort aged 40 or more"
QUARTILES = {  # of Blanchard's clinic cohort
    "delta_hr_oxi": (9.6, 12.4, 16.3),
    "delta_hr": (10.1, 12.7, 16.3),
    "hb_pre_event": (15.3, 35.6, 78.8),
    "hb_oxi": (24.5, 49.4, 97.6),
}
CUT_POINTS = {key: (low, high) for key, (low, _, high) in QUARTILES.items()} | {
    "hb_pre_event": (16.0, 28.0, 43.0, 71.0)
}
PAP_CUT_POINTS = {"delta_hr_oxi": 15.6, "delta_hr": 15.9}
PAP_INTERACTION_P = {"delta_hr_oxi": 0.039, "delta_hr": 0.029}
PAP_HIGH = {"delta_hr_oxi": Ratio(0.70, 0.49, 0.99)}
PAP_POPULATION = "2,718 sleep-clinic patients with an AHI of 15 or more who started PAP"
SPEARMAN = {frozenset({"delta_hr", "delta_hr_oxi"}): 0.89}
WAKE_MEANS = {"wake_sdnn": {"none": 46.2, "severe": 37.4}}
DES_SEV_QUARTILES = (0.301, 0.898, 2.467)
COUPLING_MEDIANS = {"rr_lf_hf": (1.047, 1.805), "coherence": (0.813, 0.689)}  # without desaturation, and at its worst


def _blanchard(biomarker: str, outcome: str, **terms: Ratio) -> Published:
    competing = outcome not in ("mace", "death")
    return Published(
        "Blanchard 2025", CLINIC, _FULL, biomarker, "quartiles", outcome, CUT_POINTS[biomarker], terms, competing
    )


# fmt: off
RESULTS = [
    _blanchard("delta_hr_oxi", "mace", low=Ratio(1.24, 1.04, 1.47), high=Ratio(1.42, 1.18, 1.71)),
    _blanchard("delta_hr", "mace", high=Ratio(1.21, 1.00, 1.47)),
    _blanchard("delta_hr_oxi", "death", low=Ratio(1.34, 1.07, 1.68), high=Ratio(1.38, 1.07, 1.78)),
    _blanchard("delta_hr_oxi", "nonfatal_cv", high=Ratio(1.34, 1.05, 1.70)),
    _blanchard("delta_hr_oxi", "stroke", high=Ratio(1.58, 1.02, 2.43)),
    _blanchard("delta_hr_oxi", "hf", high=Ratio(1.90, 1.24, 2.90)),
    Published("Azarbarzin 2019, SHHS", _SHHS, _MODEL_4, "hb_pre_event", "quintiles", "cv_death",
              CUT_POINTS["hb_pre_event"], {"q5": Ratio(1.96, 1.11, 3.43)}),
    Published("Azarbarzin 2019, MrOS", "the MrOS community cohort of men aged 65 or more", _MODEL_4, "hb_pre_event",
              "quintiles", "cv_death", (20, 34, 53, 88), {"q5": Ratio(2.73, 1.71, 4.36)}),
    # The endpoint below is not `mace`, and He's scale is unclear, so these match no analysis and are only listed.
    Published("Blanchard 2025, HypnoLaus", "1,307 people of a population cohort with an AHI of 5 or more", _FULL,
              "delta_hr_oxi", "quartiles", "cardiovascular events without heart failure or other deaths",
              (7.7, 13.4), {"high": Ratio(1.72, 1.03, 2.87)}),
    *(Published("He, SHHS", _SHHS, _MODEL_4, key, "said to be per SD, though the sizes fit per log10", "cv_death", (),
                {"per step": ratio})
      for key, ratio in (("hb_pre_event", Ratio(1.60, 0.86, 3.00)), ("hb_record", Ratio(1.83, 1.03, 3.27)),
                         ("hb_fixed", Ratio(1.73, 0.93, 3.22)))),
]
# fmt: on


def matching(
    biomarker: str, categories: str, cut_points: list[float], outcome: str, *, subdistribution: bool = False
) -> list[Published]:
    return [
        row
        for row in RESULTS
        if (row.biomarker, row.outcome, row.subdistribution) == (biomarker, outcome, subdistribution)
        and (row.categories == categories or (cut_points and list(row.cut_points) == cut_points))
    ]
