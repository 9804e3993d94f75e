"""Every biomarker. The warehouse, the menus, the card and the manual all follow from this one table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from engine.biomarkers import burden, classic, coupling, hrv, response
from engine.biomarkers.inputs import Inputs
from engine.biomarkers.measured import Measured
from engine.recording import PLAUSIBLE, Need

# Raise this with any change that alters a result, so that the next ingest scores every night anew.
METHOD_VERSION = 3


@dataclass(frozen=True)
class Family:
    name: str
    source: str
    departures: str  # from the source, or what it leaves open


@dataclass(frozen=True)
class Row:
    key: str
    label: str
    unit: str
    decimals: int
    meaning: str
    plain_name: str = ""  # in everyday words, where the label is an abbreviation
    needs: Sequence[Need] = ()  # beyond what its function needs
    rises_from: str | None = None  # the biomarker of its starting level, for which a model adjusts by default
    plausible: tuple[float, float] | None = None  # for an imported value
    signed: bool = False  # it can be negative
    reviewed: bool = False  # each night, and each site, is checked against its cohort by this biomarker


@dataclass(frozen=True, kw_only=True)
class Biomarker(Row):
    family: Family
    compute: Callable[[Inputs], Measured]


SLEEP = Family(
    "Sleep and breathing events",
    "Azarbarzin 2019",
    "Unscored time and gaps are not sleep; without a hypnogram the whole recording counts. An event counts if it "
    "starts or ends in sleep. Events that overlap by over half the shorter one count once. For the linked AHI a dip "
    "belongs to the latest event that ended between 45 s before and 5 s after its nadir, and an arousal "
    "must start in the event or within 5 s of it. The obstructive and central indices need a stated kind for nine "
    "tenths of the apnoeas. An event belongs to the stage in which it starts, and a stage's AHI needs 30 minutes of "
    "that stage. A night is mostly central when central events are 5 an hour or more and over half of all events.",
)
OXIMETRY = Family(
    "Oximetry",
    "Hietakoste 2023 (DesSev)",
    "The detector is ours. SpO2 is taken at 1 Hz in whole percent; under 50 is missing and is never bridged. A dip "
    "lies between turning points at least 2 points apart, reaches at most 120 s either side of its nadir, and is "
    "dropped if it touches missing data. Rates are per hour of sleep with valid SpO2.",
)
BURDEN = Family(
    "Hypoxic burden",
    "Azarbarzin 2019; He (baselines); Blanchard 2025 (HBoxi)",
    "The window's details are ours: the ±120 s average is smoothed (31 taps, 0.085 Hz) and, for scored events, cut "
    "to run from the mean event's onset to the mean time between onsets, at most +90 s. The window runs between "
    "the nearest peaks around the deepest minimum that rise over 75% as far as their side's tallest; failing that, "
    "−5 to +45 s (HBoxi: ±25 s). A second inside two windows counts once. The baseline dominates the result, so "
    "one variant's cut points never apply to another.",
)
RESPONSE = Family(
    "Pulse-rate response",
    "Blanchard 2025",
    "The window lies between the troughs around the averaged pulse's peak; the paper takes them around the nadir. "
    "The average is smoothed over 5 s to find them. ΔHR's window always holds −5 to +15 s from the event's end; "
    "without clear troughs around +5 s it is −10 to +20 s, and its interval finds the window anew in each draw. "
    "These limits, skipping an event with over 25% of its window missing, the minimum of 5 events and the excess are "
    "ours. A pulse channel may be smoothed, which lowers the value, so the published categories hold only for pulse "
    "from beats or a channel declared unsmoothed.",
)
PULSE_WAVE = Family(
    "Pulse variability in sleep",
    "Blanchard 2025",
    "Medians over 5-minute segments that are mostly sleep, regular and at most 10% corrected. The PWAD index "
    "approximates the published detector: three or more beats over 30% under the latest ten stable beats.",
)
WAKE = Family(
    "Wake HRV",
    "Qin 2022",
    "Qin recorded instructed rest; without a marked start we take the last usable five minutes of wake before sleep. "
    "The filter's constants, the spectrum (cubic spline at 4 Hz, linear detrend, one Hann periodogram), the 20 ms "
    "histogram and the formulas of Wsdvar and Plvar20 are ours. Entropies are in natural logarithms, and shares are "
    "fractions where Qin's tables give fractions. The paper's absolute powers are no norms.",
)
COUPLING = Family(
    "Cardiorespiratory coupling",
    "Hietakoste 2023",
    "Medians per subject are ours and exploratory; the paper pools segments. Beats come from SleepECG and Wessel's "
    "filter, not Kubios; a segment needs at most 10% corrected time. The breathing rate needs only "
    "airflow; its constants are ours. The "
    ""
    "coherence threshold of 0.6241 is the published one, though white noise simulated as described gives about 0.79.",
)


def _rows(family: Family, compute: Callable[[Inputs], Measured], needs: list[Need], *rows: Row) -> list[Biomarker]:
    """The biomarkers that one function computes, with what it needs."""
    whole = (replace(row, needs=(*needs, *row.needs)) for row in rows)
    return [Biomarker(**vars(row), family=family, compute=compute) for row in whole]


_AREA = "%·min/h"
# fmt: off
_ALL = [
    *_rows(RESPONSE, response.dip_response, ["SpO2", "pulse"],
        Row("delta_hr_oxi", "ΔHRoxi", "bpm", 1, "Mean rise in pulse around oxygen dips of 3% or more", "Pulse response",
            needs=["pulse peaks"], rises_from="min_pulse_oxi", plausible=(0, 80), reviewed=True),
        Row("min_pulse_oxi", "Minimum pulse (dips)", "bpm", 1, "Mean of the lowest pulse before each rise",
            plausible=PLAUSIBLE["pulse"], reviewed=True),
        Row("delta_hr_oxi_excess", "ΔHRoxi excess", "bpm", 1, "ΔHRoxi less the rise found at random times; exploratory",
            needs=["pulse peaks"], signed=True)),
    *_rows(RESPONSE, partial(response.dip_response, depth=2), ["SpO2", "pulse", "pulse peaks"],
        Row("delta_hr_oxi_2", "ΔHRoxi 2%", "bpm", 1, "Mean rise in pulse around dips of 2% or more",
            rises_from="min_pulse_oxi")),
    *_rows(RESPONSE, partial(response.dip_response, depth=4), ["SpO2", "pulse", "pulse peaks"],
        Row("delta_hr_oxi_4", "ΔHRoxi 4%", "bpm", 1, "Mean rise in pulse around dips of 4% or more",
            rises_from="min_pulse_oxi")),
    *_rows(RESPONSE, response.event_response, ["pulse", "events", "event times"],
        Row("delta_hr", "ΔHR", "bpm", 1, "Mean rise in pulse after apnoeas and hypopnoeas",
            "Pulse response to scored events", needs=["pulse peaks"], rises_from="min_pulse", plausible=(0, 80),
            signed=True, reviewed=True),
        Row("min_pulse", "Minimum pulse (events)", "bpm", 1, "Mean of the lowest pulse during each event",
            plausible=PLAUSIBLE["pulse"]),
        Row("delta_hr_excess", "ΔHR excess", "bpm", 1, "ΔHR less the rise found at random times; exploratory",
            needs=["pulse peaks"], signed=True)),
    *_rows(BURDEN, burden.event_burden, ["SpO2", "events", "event times", "hours"],
        Row("hb_pre_event", "Hypoxic burden", _AREA, 1, "Oxygen lost to events, under the highest SpO2 before each",
            "Oxygen loss in scored events", plausible=(0, 2000), reviewed=True),
        Row("hb_record", "Burden (record baseline)", _AREA, 1, "The same area under the night's 99th percentile"),
        Row("hb_fixed", "Burden (fixed baseline)", _AREA, 1, "The same area under 100%"),
        Row("hb_sqrt", "Burden (root of depth)", "√%·min/h", 1, "Weighs long, shallow desaturations more"),
        Row("hb_squared", "Burden (squared depth)", "%²·min/h", 0, "Weighs short, deep desaturations more"),
        Row("min_sat", "MinSat", "%", 1, "Mean of each event's lowest SpO2", plausible=PLAUSIBLE["spo2"])),
    *_rows(BURDEN, burden.oximetry_burden, ["SpO2", "every dip", "hours"],
        Row("hb_oxi", "HBoxi", _AREA, 1, "Hypoxic burden from dips of 2% or more, with no scoring", "Oxygen loss",
            plausible=(0, 2000), reviewed=True)),
    *_rows(SLEEP, classic.ahi, ["events", "hours"],
        Row("ahi", "AHI", "/h", 1, "Apnoeas and hypopnoeas, as scored, per hour of sleep", "Breathing event rate",
            plausible=(0, 200), reviewed=True)),
    *_rows(SLEEP, classic.linked_ahi, ["SpO2", "events", "event times", "every dip", "hours"],
        Row("ahi_linked", "AHI (linked)", "/h", 1, "Counts a hypopnoea only with a 3% dip or an arousal")),
    *_rows(SLEEP, classic.kinds_of_event, ["events", "hours"],
        Row("obstructive_ai", "Obstructive apnoea index", "/h", 1, "Obstructive and mixed apnoeas per hour of sleep"),
        Row("central_ai", "Central apnoea index", "/h", 1, "Central apnoeas per hour of sleep"),
        Row("hypopnoea_index", "Hypopnoea index", "/h", 1, "Hypopnoeas of any kind per hour of sleep"),
        Row("central_ahi", "Central AHI", "/h", 1, "Apnoeas and hypopnoeas scored as central, per hour of sleep")),
    *_rows(SLEEP, classic.ahi_by_stage, ["events", "event times", "hypnogram"],
        Row("ahi_rem", "AHI in REM", "/h", 1, "Apnoeas and hypopnoeas per hour of REM sleep"),
        Row("ahi_nrem", "AHI in NREM", "/h", 1, "Apnoeas and hypopnoeas per hour of NREM sleep")),
    *_rows(SLEEP, classic.event_duration, ["events"],
        Row("event_duration", "Event duration", "s", 1, "Mean length of the apnoeas and hypopnoeas in sleep")),
    *_rows(SLEEP, classic.sleep_time, ["stages"],
        Row("sleep_minutes", "Sleep time", "min", 0, "Scored sleep, or the recording's length without a hypnogram",
            plausible=(25, 1440))),
    *_rows(SLEEP, classic.wake_after_sleep_onset, ["hypnogram"],
        Row("waso_minutes", "Wake after sleep onset", "min", 0, "Wake between the first and the last sleep")),
    *_rows(SLEEP, classic.arousal_index, ["arousals", "hours"],
        Row("arousal_index", "Arousal index", "/h", 1, "Scored arousals per hour of sleep")),
    *_rows(OXIMETRY, classic.dip_measures, ["SpO2", "every dip", "hours"],
        Row("odi2", "ODI 2%", "/h", 1, "Oxygen dips of 2% or more per hour"),
        Row("odi3", "ODI 3%", "/h", 1, "Oxygen dips of 3% or more per hour", "Oxygen dip rate", reviewed=True),
        Row("odi4", "ODI 4%", "/h", 1, "Oxygen dips of 4% or more per hour", "Rate of deeper dips")),
    *_rows(OXIMETRY, classic.saturation, ["SpO2", "hours"],
        Row("t90", "T90", "%", 1, "Share of the time with SpO2 under 90%", "Time under 90% oxygen",
            plausible=(0, 100)),
        Row("t80", "T80", "%", 1, "Share of the time with SpO2 under 80%", plausible=(0, 100)),
        Row("mean_spo2", "Mean SpO2", "%", 1, "Mean oxygen saturation", plausible=PLAUSIBLE["spo2"], reviewed=True)),
    *_rows(OXIMETRY, classic.dip_measures, ["SpO2", "every dip", "hours"],
        Row("des_sev", "DesSev", "%", 2, "Area of the dips of 3% or more, over the time", "Desaturation severity")),
    *_rows(PULSE_WAVE, hrv.pulse_rate_variability, ["pleth or ECG"],
        Row("prv_sdnn", "Sleep SDNN", "ms", 1, "Spread of the beat intervals in sleep"),
        Row("prv_rmssd", "Sleep RMSSD", "ms", 1, "Size of the changes from beat to beat in sleep"),
        Row("prv_pnn50", "Sleep pNN50", "%", 1, "Changes over 50 ms in sleep"),
        Row("prv_lf_nu", "Sleep LF nu", "share", 2, "LF power over LF plus HF in sleep"),
        Row("prv_hf_nu", "Sleep HF nu", "share", 2, "HF power over LF plus HF in sleep"),
        Row("prv_lf_hf", "Sleep LF/HF", "ratio", 2, "Slow over breathing-related variation in sleep")),
    *_rows(PULSE_WAVE, hrv.amplitude_drops, ["pleth", "hours"],
        Row("pwad_index", "PWAD index", "/h", 1, "Drops of the pulse wave's amplitude by over 30%; approximate")),
    *_rows(WAKE, hrv.wake_hrv, ["ECG", "rest"],
        Row("wake_mean_nn", "Wake mean NN", "ms", 0, "Mean beat interval"),
        Row("wake_sdnn", "Wake SDNN", "ms", 1, "Standard deviation of the intervals", reviewed=True),
        Row("wake_sdann1", "Wake SDANN1", "ms", 1, "Standard deviation of the one-minute means"),
        Row("wake_cvnn", "Wake CVNN", "ratio", 3, "SDNN over the mean interval"),
        Row("wake_rmssd", "Wake RMSSD", "ms", 1, "Root mean square of the changes from beat to beat"),
        Row("wake_pnn50", "Wake pNN50", "%", 1, "Changes over 50 ms"),
        Row("wake_pnnl20", "Wake pNNl20", "share", 2, "Changes under 20 ms"),
        Row("wake_tp", "Wake total power", "ms²", 0, "Power up to 0.4 Hz"),
        Row("wake_vlf", "Wake VLF", "ms²", 0, "Power from 0.003 to 0.04 Hz"),
        Row("wake_lf", "Wake LF", "ms²", 0, "Power from 0.04 to 0.15 Hz"),
        Row("wake_hf", "Wake HF", "ms²", 0, "Power from 0.15 to 0.4 Hz"),
        Row("wake_lf_hf", "Wake LF/HF", "ratio", 2, "LF over HF power"),
        Row("wake_lf_nu", "Wake LF nu", "share", 2, "LF power over LF plus HF"),
        Row("wake_hf_nu", "Wake HF nu", "share", 2, "HF power over LF plus HF"),
        Row("wake_lf_p", "Wake LF/P", "share", 2, "LF over total power"),
        Row("wake_hf_p", "Wake HF/P", "share", 2, "HF over total power"),
        Row("wake_shannon", "Wake Shannon entropy", "nat", 2, "Breadth of the intervals' histogram"),
        Row("wake_renyi4", "Wake Renyi4", "nat", 2, "The same, weighing the common intervals"),
        Row("wake_fwshannon", "Wake Fwshannon", "nat", 2, "Variety of three-beat patterns"),
        Row("wake_fwrenyi025", "Wake Fwrenyi025", "nat", 2, "The same, weighing the rare patterns"),
        Row("wake_fwrenyi4", "Wake Fwrenyi4", "nat", 2, "The same, weighing the common patterns"),
        Row("wake_forbword", "Wake Forbword", "words", 0, "Patterns, of 64, that hardly ever occur"),
        Row("wake_wpsum02", "Wake Wpsum02", "share", 2, "Patterns that stay within 5% of the mean"),
        Row("wake_wpsum13", "Wake Wpsum13", "share", 2, "Patterns that stay beyond 5% of the mean"),
        Row("wake_wsdvar", "Wake Wsdvar", "symbols", 2,
            "Spread of each pattern's count of far beats, signed by the first"),
        Row("wake_plvar20", "Wake Plvar20", "share", 3, "Runs of six changes all under 20 ms")),
    *_rows(COUPLING, coupling.coupling, ["ECG", "airflow"],
        Row("crc_coherence", "Coherence", "0–1", 2, "How closely the heart rate follows breathing"),
        Row("crc_peak_gap", "HF peak gap", "Hz", 3, "Breathing's spectral peak minus the heart rate's", signed=True),
        Row("crc_lf_hf", "RR LF/HF", "ratio", 2, "LF over HF power of the beat intervals in the coupled segments")),
    *_rows(COUPLING, coupling.breathing_rate, ["airflow"],
        Row("resp_rate", "Breathing rate", "/min", 1, "Breaths a minute in sleep")),
]
# fmt: on
CATALOGUE = {biomarker.key: biomarker for biomarker in _ALL}


def needing(*needs: Need) -> list[str]:
    """The biomarkers that need any of these. Each one that is not measured at rest needs the stages."""
    return [
        key
        for key, row in CATALOGUE.items()
        if set(needs) & set(row.needs) or ("stages" in needs and "rest" not in row.needs)
    ]


PULSE_RISES = frozenset(needing("pulse peaks"))  # these carry the cautions on a smoothed pulse and on the rhythm
