"""The columns that a cohort's table may have: what each holds, and how it is named on screen."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from engine.biomarkers.catalogue import CATALOGUE
from engine.readers.text import words


@dataclass(frozen=True)
class Column:
    label: str
    kind: Literal["id", "number", "yes/no", "level", "date"]
    unit: str = ""
    meaning: str = ""
    synonyms: str = ""  # separated by spaces
    plausible: tuple[float, float] | None = None
    levels: tuple[str, ...] = ()  # in their order on screen; the first is a model's reference


NONFATAL_DATES = ("cad_date", "stroke_date", "hf_date")
EVENT_DATES = (*NONFATAL_DATES, "death_date")
ORIGIN, SIMULATED_ORIGIN = "data_origin", "simulated"  # the column by which an export of simulated data says so
FROM_NIGHTS = ("hypnogram", "on_pap", "set_aside", "verdict")  # a table may use these names for something else
_YES_NO = ("no", "yes")


def _flag(label: str, synonyms: str = "") -> Column:
    return Column(label, "yes/no", synonyms=synonyms, levels=_YES_NO)


# fmt: off
COLUMNS = {
    "subject_id": Column("Subject", "id", meaning="Joins the table to the recordings' file names",
                         synonyms="id subject subjectid subj_id patient_id patientid participant_id patient nsrrid"),
    "age": Column("Age", "number", "years", synonyms="age_years age_y age_yrs alter", plausible=(16, 110)),
    "sex": Column("Sex", "level", synonyms="gender sexe geschlecht", levels=("female", "male")),
    "bmi": Column("BMI", "number", "kg/m²", synonyms="body_mass_index bmi_kg_m2 imc", plausible=(12, 90)),
    "race": Column("Race", "level", synonyms="ethnicity"),
    "smoking": Column("Smoking", "level", synonyms="smoker smoking_status tabac",
                      levels=("never", "former", "current")),
    "diabetes": _flag("Diabetes", "diabete diabetes_mellitus"),
    "hypertension": _flag("Hypertension", "htn hta"),
    "dyslipidaemia": _flag("Dyslipidaemia", "dyslipidemia dyslipidemie hyperlipidemia"),
    "copd": _flag("COPD", "bpco"),
    "beta_blocker": _flag("Beta blockers", "beta_blockers betablocker"),
    "calcium_blocker": _flag("Calcium blockers", "calcium_blockers calcium_channel_blocker ccb"),
    "lipid_lowering": _flag("Lipid-lowering drugs", "statin statins"),
    "alcohol": Column("Alcohol", "level"),
    "renal_failure": _flag("Renal failure"),
    "site": Column("Site", "level", synonyms="centre center"),
    "study_type": Column("Study type", "level"),
    "ess": Column("Epworth score", "number", "points", synonyms="epworth epworth_score", plausible=(0, 24)),
    "prior_cvd": _flag("Prior cardiovascular disease"),
    "prior_stroke": _flag("Prior stroke"),
    "pap_started": _flag("PAP started", "cpap_started"),
    "pap_stopped": _flag("PAP stopped", "cpap_stopped"),
    "pap_hours": Column("PAP use", "number", "h/night", synonyms="cpap_hours", plausible=(0, 16)),
    "pap_hours_first_year": Column("PAP use, first year", "number", "h/night", plausible=(0, 16)),
    "pap_start_date": Column("PAP start", "date"),
    "pap_stop_date": Column("PAP stop", "date"),
    "pap_status": Column("PAP status", "level", meaning="Adherent: not stopped, and 4 h a night or more",
                         levels=("none", "non_adherent", "adherent", "unknown_use")),
    "study_date": Column("Sleep study", "date", synonyms="psg_date sleep_study_date date_of_study"),
    "last_contact_date": Column("Last contact", "date", synonyms="last_contact last_follow_up last_follow_up_date"),
    "death_date": Column("Death", "date", synonyms="date_of_death"),
    "deaths_known_until": Column("Deaths known until", "date", meaning="The last day that the death registry covers"),
    "cv_death": _flag("Cardiovascular death", "cardiovascular_death"),
    "cad_date": Column("First coronary event", "date"),
    "stroke_date": Column("First stroke", "date"),
    "hf_date": Column("First heart failure", "date", synonyms="heart_failure_date"),
    "ahi_class": Column("AHI class", "level", meaning="Under 5, 5 to under 15, 15 to under 30, 30 or more",
                        levels=("none", "mild", "moderate", "severe")),
    "sleep_class": Column("Sleep time class", "level", levels=("5 to 8 h", "5 h or less", "over 8 h")),
    "verdict": Column("Night's verdict", "level", levels=("sound", "doubtful", "unusable")),
    "hypnogram": _flag("Hypnogram"),
    "on_pap": _flag("Recorded on PAP"),
    "set_aside": _flag("Night set aside"),
    "pulse_source": Column("Pulse source", "level", meaning="Where the pulse for ΔHR and ΔHRoxi came from"),
    "pulse_may_be_smoothed": _flag("Pulse may be smoothed"),
    "irregular_rhythm": _flag("Irregular rhythm"),
    "spo2_valid_percent": Column("Valid SpO2", "number", "%"),
    "ecg_rate_hz": Column("ECG sampling rate", "number", "Hz"),
    "wake_gap_minutes": Column("Wake window to sleep onset", "number", "min"),
    **{key: Column(row.label, "number", row.unit, row.meaning, plausible=row.plausible)
       for key, row in CATALOGUE.items()},
}
# SCORE2 and its inputs are imported like any column that we do not know, since a table may hold them in any form.
_OF_SCORE2 = {
    "score2": Column("SCORE2", "number", "%"),
    "sbp": Column("Systolic pressure", "number", "mmHg"),
    "total_cholesterol": Column("Total cholesterol", "number", meaning="In mmol/L or mg/dL"),
    "hdl_cholesterol": Column("HDL cholesterol", "number", meaning="In mmol/L or mg/dL"),
    "score2_region": Column("Risk region", "level", levels=("low", "moderate", "high", "very_high")),
}
# fmt: on
_SYNONYMS = {synonym: key for key, column in COLUMNS.items() for synonym in column.synonyms.split()}
_SYNONYMS |= {key.replace("_", ""): key for key in COLUMNS}
OUTCOME_LABELS = {
    "mace": "MACE",
    "death": "Death",
    "cv_death": "Cardiovascular death",
    "cad": "Coronary disease",
    "stroke": "Stroke",
    "hf": "Heart failure",
    "nonfatal_cv": "Non-fatal cardiovascular events",
}
_LEVEL_LABELS = {"non_adherent": "non-adherent", "unknown_use": "use unknown"}


def plain_name(heading: str) -> str:
    """A heading in the one spelling that the product keeps: "Study Date" is study_date."""
    return words(heading).replace(" ", "_")


def standard_name(heading: str) -> str:
    name = plain_name(heading)
    return name if name in COLUMNS else _SYNONYMS.get(name, name)


def paired_outcomes(names: Iterable[str]) -> list[str]:
    """Each NAME for which there are both NAME_days and NAME_event."""
    names = list(names)
    return [name[:-5] for name in names if name.endswith("_days") and f"{name[:-5]}_event" in names]


def described(name: str) -> Column:
    """Also a column that we do not know."""
    return COLUMNS.get(name) or _OF_SCORE2.get(name) or Column(name.replace("_", " "), "number")


def label(name: str) -> str:
    return described(name).label


def unit(name: str) -> str:
    return described(name).unit


def with_unit(name: str) -> str:
    return f"{label(name)} ({unit(name)})" if unit(name) else label(name)


def outcome_label(outcome: str) -> str:
    return OUTCOME_LABELS.get(outcome, outcome.replace("_", " "))


def level_label(level: str) -> str:
    return _LEVEL_LABELS.get(level, level)


def in_sentence(text: str) -> str:
    """A label as it reads mid-sentence: "Age" loses its capital, "BMI" and "Epworth score" do not."""
    first = text.split(" ")[0]
    return text[0].lower() + text[1:] if first[1:].islower() and first[0].isascii() and first != "Epworth" else text
