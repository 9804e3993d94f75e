"""Cardiorespiratory coupling in 5-minute segments of sleep (Hietakoste 2023)."""

from dataclasses import replace

import numpy as np

from engine.arrays import Floats, Ints, ratio
from engine.biomarkers.inputs import Inputs, if_possible
from engine.biomarkers.measured import Columns, Measured, Quality
from engine.errors import lacking
from engine.findings import Finding
from engine.signals import spectra
from engine.signals.intervals import SEGMENT_S, sound_segments
from engine.signals.spectra import HF, LF, WELCH_HZ, breathing_rates

SIGNIFICANT_COHERENCE = 0.6241
_KEPT_BINS = slice(0, 501, 10)
STORED_HZ = WELCH_HZ[_KEPT_BINS]
_SLOWEST_FLOW_HZ = 2
_MOST_UNUSABLE_FLOW = 0.3  # an apnoea can be flat too
_MEDIANS = {
    "crc_coherence": "coherence",
    "crc_peak_gap": "peak_gap_hz",
    "crc_lf_hf": "rr_lf_hf",
    "resp_rate": "resp_rate",
}


def coupling(night: Inputs) -> Measured:
    """Beyond the paper, which pools segments: each subject's medians."""
    channel, intervals = night.channel("flow"), night.intervals("ecg")
    if channel.rate_hz < _SLOWEST_FLOW_HZ:
        text = "The airflow is sampled at {hz:g} Hz, too slowly to follow breaths."
        raise lacking("too_slow", text, hz=channel.rate_hz)
    screened = night.screened_flow()
    with_beats, segments_left_out = sound_segments(intervals, night.asleep())
    seconds = with_beats[:, None] + np.arange(SEGMENT_S)
    starts = with_beats[1 - screened.usable(night.duration_s)[seconds].mean(axis=1) <= _MOST_UNUSABLE_FLOW]
    segments_left_out |= {"unusable_airflow": len(with_beats) - len(starts), "noisy_airflow": 0}
    found = Measured(quality=Quality(coupling_segments=0, coupling_segments_left_out=segments_left_out))
    if not len(starts):
        reason = Finding("too_few", "No 5-minute segment of sleep has both clean, regular beats and usable airflow.")
        return replace(found, reasons=dict.fromkeys(_MEDIANS, reason))
    measures = segment_measures(spectra.rr_series(intervals, starts), spectra.flow_series(channel, starts))
    breathing = measures.pop("is_breathing")
    segments_left_out["noisy_airflow"] = int((~breathing).sum())
    if not breathing.any():
        reason = Finding("no_signal", "The airflow channel holds noise, not breathing.")
        return replace(found, reasons=dict.fromkeys(_MEDIANS, reason))
    columns = {"start_s": starts, "des_sev": _desaturation_severity(night, starts), **measures}
    segments = {name: values[breathing] for name, values in columns.items()}
    found.details["segments"] = segments
    left_out_s = screened.left_out_s() | {"noisy": segments_left_out["noisy_airflow"] * SEGMENT_S}
    found.quality = replace(found.quality, coupling_segments=int(breathing.sum()), flow_left_out_s=left_out_s)
    for key, name in _MEDIANS.items():
        if not np.isnan(segments[name]).all():
            found.values[key] = float(np.nanmedian(segments[name]))
    text = "No segment has a coherence above the threshold of {threshold}."
    found.reasons["crc_coherence"] = Finding("too_few", text, threshold=SIGNIFICANT_COHERENCE)
    return found


def segment_measures(rr_ms: Floats, flow: Floats) -> Columns:
    """All measures for rows of RR and flow at 4 Hz."""
    heart, breath = spectra.welch_sections(spectra.without_slow_trend(rr_ms)), spectra.welch_sections(flow)
    densities = {"rr": spectra.density_of(heart), "flow": spectra.density_of(breath)}
    band = spectra.in_band(WELCH_HZ, HF)
    columns: Columns = {}
    for name, density in densities.items():
        lf, hf = spectra.band_power(WELCH_HZ, density, LF), spectra.band_power(WELCH_HZ, density, HF)
        columns |= {
            f"{name}_hf": hf,
            f"{name}_hf_nu": ratio(hf, lf + hf),
            f"{name}_lf_hf": ratio(lf, hf),
            f"{name}_peak_hz": WELCH_HZ[band][density[:, band].argmax(axis=1)],
        }
    cross = (heart[..., band] * breath[..., band].conj()).mean(axis=1)
    coherence = ratio(np.abs(cross).astype(float) ** 2, densities["rr"][:, band] * densities["flow"][:, band])
    significant = coherence > SIGNIFICANT_COHERENCE
    flow_power = spectra.band_power(WELCH_HZ, densities["flow"], (0.04, 2))
    return columns | {
        "peak_gap_hz": (columns["flow_peak_hz"] - columns["rr_peak_hz"]).round(6),
        "resp_rate": breathing_rates(flow),
        "coherence": ratio(np.where(significant, coherence, 0).sum(axis=1), significant.sum(axis=1)).clip(max=1),
        "rr_spectrum": densities["rr"][:, _KEPT_BINS],
        # Airflow has no common unit, so its spectrum is kept as a share of its power.
        "flow_spectrum": ratio(densities["flow"][:, _KEPT_BINS], flow_power[:, None]),
        # White noise has a third of its power in this band.
        "is_breathing": spectra.band_power(WELCH_HZ, densities["flow"], (0.04, 0.7)) > 0.55 * flow_power,
    }


def _desaturation_severity(night: Inputs, starts_s: Ints) -> Floats:
    """The area of the dips that start in each segment, over its length; unknown where SpO2 is much missing."""
    spo2 = if_possible(night.spo2)
    if spo2 is None:
        return np.full(len(starts_s), np.nan)
    dips = night.all_dips()[night.all_dips().depth >= 3]
    areas = np.bincount(dips.onset_s // SEGMENT_S, dips.areas(spo2), night.duration_s // SEGMENT_S + 1)
    valid = spo2.valid[starts_s[:, None] + np.arange(SEGMENT_S)].mean(axis=1)
    return np.where(valid >= 0.9, areas[starts_s // SEGMENT_S] / SEGMENT_S, np.nan)
