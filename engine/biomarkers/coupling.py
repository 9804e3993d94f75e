"""Cardiorespiratory coupling in 5-minute segments of sleep (Hietakoste 2023)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Ints, Mask, ratio
from engine.biomarkers.inputs import Inputs, if_possible, remembered
from engine.biomarkers.measured import Columns, Measured, Quality
from engine.errors import NotComputable, lacking
from engine.findings import Finding
from engine.signals import spectra
from engine.signals.intervals import SEGMENT_S, sleep_segments, sound_segments
from engine.signals.spectra import HF, LF, WELCH_HZ, breathing_rates

SIGNIFICANT_COHERENCE = 0.6241
_KEPT_BINS = slice(0, 501, 10)
STORED_HZ = WELCH_HZ[_KEPT_BINS]
_SLOWEST_FLOW_HZ = 2
_MOST_UNUSABLE_FLOW = 0.3  # an apnoea can be flat too
_MEDIANS = {"crc_coherence": "coherence", "crc_peak_gap": "peak_gap_hz", "crc_lf_hf": "rr_lf_hf"}
_NOISE = Finding("no_signal", "The airflow channel holds noise, not breathing.")


class _Airflow(NamedTuple):
    """The 5-minute segments of sleep in which the airflow is neither flat nor clipped."""

    starts_s: Ints
    flow: Floats  # a row for each, at 4 Hz
    is_breathing: Mask  # and not noise
    rates: Floats


@remembered
def _airflow(night: Inputs) -> _Airflow:
    channel, in_sleep = night.channel("flow"), sleep_segments(night.asleep())
    if channel.rate_hz < _SLOWEST_FLOW_HZ:
        text = "The airflow is sampled at {hz:g} Hz, too slowly to follow breaths."
        raise lacking("too_slow", text, hz=channel.rate_hz)
    usable = night.screened_flow().usable(night.duration_s)[in_sleep[:, None] + np.arange(SEGMENT_S)]
    starts = in_sleep[1 - usable.mean(axis=1) <= _MOST_UNUSABLE_FLOW]
    if not len(starts):
        return _Airflow(starts, np.empty(0), np.empty(0, bool), np.empty(0))
    flow = spectra.flow_series(channel, starts)
    density = spectra.density_of(spectra.welch_sections(flow))
    slow, every = (spectra.band_power(WELCH_HZ, density, (0.04, top)) for top in (0.7, 2))
    return _Airflow(starts, flow, slow > 0.55 * every, breathing_rates(flow))  # white noise has a third there


def breathing_rate(night: Inputs) -> Measured:
    """The median over the segments of sleep. It needs no heartbeats."""
    airflow = _airflow(night)
    if not len(airflow.starts_s):
        raise lacking("too_few", "No 5-minute segment of sleep has usable airflow.")
    rates = airflow.rates[airflow.is_breathing & ~np.isnan(airflow.rates)]
    if not len(rates):
        raise NotComputable(_NOISE)
    left_out_s = night.screened_flow().left_out_s() | {"noisy": int((~airflow.is_breathing).sum()) * SEGMENT_S}
    return Measured({"resp_rate": float(np.median(rates))}, quality=Quality(flow_left_out_s=left_out_s))


def coupling(night: Inputs) -> Measured:
    """Beyond the paper, which pools segments: each subject's medians."""
    airflow, intervals = _airflow(night), night.intervals("ecg")
    with_beats, left_out = sound_segments(intervals, night.asleep())
    has_both = np.isin(airflow.starts_s, with_beats)
    kept = has_both & airflow.is_breathing
    starts, candidates = airflow.starts_s[kept], int(has_both.sum())
    left_out |= {"unusable_airflow": len(with_beats) - candidates, "noisy_airflow": candidates - len(starts)}
    found = Measured(quality=Quality(coupling_segments=len(starts), coupling_segments_left_out=left_out))
    if not len(starts):
        none = Finding("too_few", "No 5-minute segment of sleep has both clean, regular beats and usable airflow.")
        return replace(found, reasons=dict.fromkeys(_MEDIANS, _NOISE if candidates else none))
    segments = found.details["segments"] = {
        "start_s": starts,
        "des_sev": _desaturation_severity(night, starts),
        "resp_rate": airflow.rates[kept],
        **segment_measures(spectra.rr_series(intervals, starts), airflow.flow[kept]),
    }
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
        "coherence": ratio(np.where(significant, coherence, 0).sum(axis=1), significant.sum(axis=1)).clip(max=1),
        "rr_spectrum": densities["rr"][:, _KEPT_BINS],
        # Airflow has no common unit, so its spectrum is kept as a share of its power.
        "flow_spectrum": ratio(densities["flow"][:, _KEPT_BINS], flow_power[:, None]),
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
