"""Every biomarker. The warehouse, the menus, the card and the manual all follow from this one table."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from engine.biomarkers import burden, coupling, oximetry, pulse_wave, response, sleep, wake
from engine.biomarkers.inputs import Inputs
from engine.biomarkers.measured import Measured

# Raise this with any change that alters a result, so that the next ingest scores every night anew.
METHOD_VERSION = 2


@dataclass(frozen=True)
class Family:
    name: str
    source: str
    departures: str  # from the source, or what it leaves open


@dataclass(frozen=True)
class Biomarker:
    key: str
    label: str
    unit: str
    meaning: str
    family: Family
    inputs: str
    compute: Callable[[Inputs], Measured]


SLEEP = Family(
    "Sleep and breathing events",
    "Azarbarzin 2019",
    "Unscored time and gaps are not sleep; without a hypnogram the whole recording counts. An event counts if it "
    "starts or ends in sleep. Events that overlap by over half the shorter one count once. For the linked AHI a dip "
    "belongs to the latest event that ended between 45 s before and 5 s after its nadir, and an arousal "
    "must start in the event or within 5 s of it.",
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
    "The peak's limits, the fallback windows, skipping an event with over 25% of its window missing, the minimum of "
    "5 events and the excess are ours. An oximeter's pulse channel is usually smoothed, which lowers the value, so "
    "the published categories hold only for pulse from beats or a channel declared unsmoothed.",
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
    "filter, not Kubios; a segment needs at most 10% corrected time. The breathing-rate constants are ours. The "
    "coherence threshold of 0.6241 is the published one, though white noise simulated as described gives about 0.79.",
)


def _rows(
    family: Family, inputs: str, compute: Callable[[Inputs], Measured], *rows: tuple[str, str, str, str]
) -> list[Biomarker]:
    return [Biomarker(*row, family, inputs, compute) for row in rows]


_AREA = "%·min/h"
# fmt: off
_ALL = [
    *_rows(RESPONSE, "SpO2, pulse", response.dip_response,
        ("delta_hr_oxi", "ΔHRoxi", "bpm", "Mean rise in pulse around oxygen dips of 3% or more"),
        ("min_pulse_oxi", "Minimum pulse (dips)", "bpm", "Mean of the lowest pulse before each rise"),
        ("delta_hr_oxi_excess", "ΔHRoxi excess", "bpm", "ΔHRoxi less the rise found at random times; exploratory")),
    *_rows(RESPONSE, "SpO2, pulse", partial(response.dip_response, depth=2),
        ("delta_hr_oxi_2", "ΔHRoxi 2%", "bpm", "Mean rise in pulse around dips of 2% or more")),
    *_rows(RESPONSE, "SpO2, pulse", partial(response.dip_response, depth=4),
        ("delta_hr_oxi_4", "ΔHRoxi 4%", "bpm", "Mean rise in pulse around dips of 4% or more")),
    *_rows(RESPONSE, "pulse, events", response.event_response,
        ("delta_hr", "ΔHR", "bpm", "Mean rise in pulse after apnoeas and hypopnoeas"),
        ("min_pulse", "Minimum pulse (events)", "bpm", "Mean of the lowest pulse during each event")),
    *_rows(BURDEN, "SpO2, events", burden.event_burden,
        ("hb_pre_event", "Hypoxic burden", _AREA, "Oxygen lost to events, under the highest SpO2 before each"),
        ("hb_record", "Burden (record baseline)", _AREA, "The same area under the night's 99th percentile"),
        ("hb_fixed", "Burden (fixed baseline)", _AREA, "The same area under 100%"),
        ("hb_sqrt", "Burden (root of depth)", "√%·min/h", "Weighs long, shallow desaturations more"),
        ("hb_squared", "Burden (squared depth)", "%²·min/h", "Weighs short, deep desaturations more"),
        ("min_sat", "MinSat", "%", "Mean of each event's lowest SpO2")),
    *_rows(BURDEN, "SpO2", burden.oximetry_burden,
        ("hb_oxi", "HBoxi", _AREA, "Hypoxic burden from dips of 2% or more, with no scoring")),
    *_rows(SLEEP, "events", sleep.ahi,
        ("ahi", "AHI", "/h", "Apnoeas and hypopnoeas, as scored, per hour of sleep")),
    *_rows(SLEEP, "SpO2, events", sleep.linked_ahi,
        ("ahi_linked", "AHI (linked)", "/h", "Counts a hypopnoea only with a 3% dip or an arousal")),
    *_rows(SLEEP, "any", sleep.sleep_time,
        ("sleep_minutes", "Sleep time", "min", "Scored sleep, or the recording's length without a hypnogram")),
    *_rows(SLEEP, "hypnogram", sleep.wake_after_sleep_onset,
        ("waso_minutes", "Wake after sleep onset", "min", "Wake between the first and the last sleep")),
    *_rows(SLEEP, "arousals", sleep.arousal_index,
        ("arousal_index", "Arousal index", "/h", "Scored arousals per hour of sleep")),
    *_rows(OXIMETRY, "SpO2", oximetry.dip_measures,
        ("odi2", "ODI 2%", "/h", "Oxygen dips of 2% or more per hour"),
        ("odi3", "ODI 3%", "/h", "Oxygen dips of 3% or more per hour"),
        ("odi4", "ODI 4%", "/h", "Oxygen dips of 4% or more per hour")),
    *_rows(OXIMETRY, "SpO2", oximetry.saturation,
        ("t90", "T90", "%", "Share of the time with SpO2 under 90%"),
        ("mean_spo2", "Mean SpO2", "%", "Mean oxygen saturation")),
    *_rows(OXIMETRY, "SpO2", oximetry.dip_measures,
        ("des_sev", "DesSev", "%", "Area of the dips of 3% or more, over the time")),
    *_rows(PULSE_WAVE, "pleth or ECG", pulse_wave.pulse_rate_variability,
        ("prv_sdnn", "Sleep SDNN", "ms", "Spread of the beat intervals in sleep"),
        ("prv_rmssd", "Sleep RMSSD", "ms", "Size of the changes from beat to beat in sleep"),
        ("prv_pnn50", "Sleep pNN50", "%", "Changes over 50 ms in sleep"),
        ("prv_lf_nu", "Sleep LF nu", "share", "LF power over LF plus HF in sleep"),
        ("prv_hf_nu", "Sleep HF nu", "share", "HF power over LF plus HF in sleep"),
        ("prv_lf_hf", "Sleep LF/HF", "ratio", "Slow over breathing-related variation in sleep")),
    *_rows(PULSE_WAVE, "pleth", pulse_wave.amplitude_drops,
        ("pwad_index", "PWAD index", "/h", "Drops of the pulse wave's amplitude by over 30%; approximate")),
    *_rows(WAKE, "ECG, hypnogram or a marked start", wake.wake_hrv,
        ("wake_mean_nn", "Wake mean NN", "ms", "Mean beat interval"),
        ("wake_sdnn", "Wake SDNN", "ms", "Standard deviation of the intervals"),
        ("wake_sdann1", "Wake SDANN1", "ms", "Standard deviation of the one-minute means"),
        ("wake_cvnn", "Wake CVNN", "ratio", "SDNN over the mean interval"),
        ("wake_rmssd", "Wake RMSSD", "ms", "Root mean square of the changes from beat to beat"),
        ("wake_pnn50", "Wake pNN50", "%", "Changes over 50 ms"),
        ("wake_pnnl20", "Wake pNNl20", "share", "Changes under 20 ms"),
        ("wake_tp", "Wake total power", "ms²", "Power up to 0.4 Hz"),
        ("wake_vlf", "Wake VLF", "ms²", "Power from 0.003 to 0.04 Hz"),
        ("wake_lf", "Wake LF", "ms²", "Power from 0.04 to 0.15 Hz"),
        ("wake_hf", "Wake HF", "ms²", "Power from 0.15 to 0.4 Hz"),
        ("wake_lf_hf", "Wake LF/HF", "ratio", "LF over HF power"),
        ("wake_lf_nu", "Wake LF nu", "share", "LF power over LF plus HF"),
        ("wake_hf_nu", "Wake HF nu", "share", "HF power over LF plus HF"),
        ("wake_lf_p", "Wake LF/P", "share", "LF over total power"),
        ("wake_hf_p", "Wake HF/P", "share", "HF over total power"),
        ("wake_shannon", "Wake Shannon entropy", "nat", "Breadth of the intervals' histogram"),
        ("wake_renyi4", "Wake Renyi4", "nat", "The same, weighing the common intervals"),
        ("wake_fwshannon", "Wake Fwshannon", "nat", "Variety of three-beat patterns"),
        ("wake_fwrenyi025", "Wake Fwrenyi025", "nat", "The same, weighing the rare patterns"),
        ("wake_fwrenyi4", "Wake Fwrenyi4", "nat", "The same, weighing the common patterns"),
        ("wake_forbword", "Wake Forbword", "words", "Patterns, of 64, that hardly ever occur"),
        ("wake_wpsum02", "Wake Wpsum02", "share", "Patterns that stay within 5% of the mean"),
        ("wake_wpsum13", "Wake Wpsum13", "share", "Patterns that stay beyond 5% of the mean"),
        ("wake_wsdvar", "Wake Wsdvar", "symbols", "Spread of each pattern's count of far beats, signed by the first"),
        ("wake_plvar20", "Wake Plvar20", "share", "Runs of six changes all under 20 ms")),
    *_rows(COUPLING, "ECG, airflow", coupling.coupling,
        ("crc_coherence", "Coherence", "0–1", "How closely the heart rate follows breathing"),
        ("crc_peak_gap", "HF peak gap", "Hz", "Breathing's spectral peak minus the heart rate's"),
        ("crc_lf_hf", "RR LF/HF", "ratio", "LF over HF power of the beat intervals in the coupled segments"),
        ("resp_rate", "Breathing rate", "/min", "Breaths a minute in sleep")),
]
# fmt: on
CATALOGUE = {biomarker.key: biomarker for biomarker in _ALL}
