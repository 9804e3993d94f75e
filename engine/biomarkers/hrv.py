"""Variability of the heartbeat: in wake before sleep (Qin 2022), in sleep, and of the pulse wave's amplitude."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from engine.arrays import Floats, bin_means, covered, cumulative, ratio, runs
from engine.biomarkers.inputs import Inputs, if_possible
from engine.biomarkers.measured import Measured, Quality
from engine.errors import lacking
from engine.findings import Finding, Use
from engine.recording import Stage
from engine.signals.intervals import MOST_CORRECTED, SEGMENT_S, Intervals, sound_segments
from engine.signals.spectra import HF, LF, band_power, periodogram, rr_series

_ALPHA = 0.05
_BIN_MS = 20
_WORDS = np.array(np.unravel_index(np.arange(64), (4, 4, 4))).T


def time_domain(nn_ms: Floats) -> dict[str, float]:
    changes = np.abs(np.diff(nn_ms))
    return {
        "mean_nn": float(nn_ms.mean()),
        "sdnn": float(nn_ms.std(ddof=1)),
        "cvnn": float(nn_ms.std(ddof=1) / nn_ms.mean()),
        "rmssd": float(np.sqrt(np.mean(changes**2))),
        "pnn50": float(100 * np.mean(changes > 50)),
        "pnnl20": float(np.mean(changes < 20)),
    }


def sdann1(intervals: Intervals, start_s: float) -> float:
    """The standard deviation of the five one-minute means."""
    means = bin_means(((intervals.ends_s - start_s) // 60).astype(int), intervals.nn_ms, 5)
    return float(np.nanstd(means, ddof=1))


def frequency_domain(hertz: Floats, density: Floats) -> dict[str, Floats]:
    """Band powers in ms² and their ratios. `density` has a row for each segment."""
    total, vlf, lf, hf = (band_power(hertz, density, band).round(9) for band in ((1e-4, 0.4), (0.003, 0.04), LF, HF))
    return {
        "tp": total, "vlf": vlf, "lf": lf, "hf": hf,
        "lf_hf": ratio(lf, hf), "lf_nu": ratio(lf, lf + hf), "hf_nu": ratio(hf, lf + hf),
        "lf_p": ratio(lf, total), "hf_p": ratio(hf, total),
    }  # fmt: skip


def non_linear(nn_ms: Floats) -> dict[str, float]:
    """Entropies of the intervals' histogram, and symbolic dynamics. Entropies are in natural logarithms.

    Each interval becomes a symbol: 0 up to 5% above the mean, 1 further above, 2 up to 5% below, 3 further below.
    Three symbols in a row make one of 64 words, and most measures describe how often each word occurs.
    """
    histogram = np.bincount((nn_ms // _BIN_MS).astype(int)) / len(nn_ms)
    mean = nn_ms.mean()
    symbols = np.select([nn_ms > (1 + _ALPHA) * mean, nn_ms > mean, nn_ms > (1 - _ALPHA) * mean], [1, 0, 2], 3)
    words = symbols[:-2] * 16 + symbols[1:-1] * 4 + symbols[2:]
    shares = np.bincount(words, minlength=64) / len(words)
    is_far = _WORDS % 2 == 1  # symbols 1 and 3
    first_far = _WORDS[np.arange(64), is_far.argmax(axis=1)]
    signed_count = is_far.sum(axis=1) * np.where(first_far == 1, 1, -1)
    quiet = np.abs(np.diff(nn_ms)) < 20
    return {
        "shannon": _entropy(histogram, 1),
        "renyi4": _entropy(histogram, 4),
        "fwshannon": _entropy(shares, 1),
        "fwrenyi025": _entropy(shares, 0.25),
        "fwrenyi4": _entropy(shares, 4),
        "forbword": float(np.count_nonzero(shares <= 0.001)),
        "wpsum02": float(shares[~is_far.any(axis=1)].sum()),
        "wpsum13": float(shares[is_far.all(axis=1)].sum()),
        "wsdvar": float(signed_count[words].std(ddof=1)),
        "plvar20": float(sliding_window_view(quiet, 6).all(axis=1).mean()),
    }


def _entropy(shares: Floats, order: float) -> float:
    """Rényi's entropy, ln(Σ pᵠ) / (1 − q) for the order q. Its limit at q = 1 is Shannon's, −Σ p ln p."""
    shares = shares[shares > 0]
    entropy = -shares @ np.log(shares) if order == 1 else np.log(np.sum(shares**order)) / (1 - order)
    return abs(float(entropy))  # never −0.0


_SLOWEST_HZ = 128
_SEARCH_STEP_S = 10


def wake_hrv(night: Inputs) -> Measured:
    """Beyond the paper, which recorded instructed rest: without a marked start, the last usable wake before sleep."""
    rate = night.beats("ecg").rate_hz
    if rate < _SLOWEST_HZ:
        raise lacking("too_slow", "The ECG is sampled at {hz:g} Hz; wake HRV needs {n}.", hz=rate, n=_SLOWEST_HZ)
    intervals, stages = night.intervals("ecg"), night.scoring.stages
    onset = int(np.argmax(stages > 0)) if stages is not None and (stages > 0).any() else None
    start = _last_quiet_wake(night, intervals, onset) if night.wake_start_s is None else night.wake_start_s
    if start + SEGMENT_S > night.duration_s:
        raise lacking("no_rest", "Five minutes from {s:g} s run past the end of the recording.", s=start)
    window, starts = intervals.starting_at(start), np.array([start])
    lost = float(intervals.lost_share(starts)[0])
    if window.is_irregular:
        raise lacking("no_rest", "The rhythm in the wake window is too irregular for HRV.")
    if lost > MOST_CORRECTED:
        text = "{lost:.0%} of the wake window had to be corrected or left out; the limit is 10%."
        raise lacking("no_rest", text, lost=lost)
    spectral = frequency_domain(*periodogram(rr_series(window, starts)))
    values = {
        **time_domain(window.nn_ms),
        "sdann1": sdann1(window, start),
        **{key: float(value[0]) for key, value in spectral.items()},
        **non_linear(window.nn_ms),
    }
    gap_minutes = None if onset is None else (onset - start - SEGMENT_S) / 60
    quality = Quality(wake_start_s=start, wake_corrected_percent=100 * lost, wake_gap_minutes=gap_minutes)
    found = Measured({f"wake_{key}": value for key, value in values.items()}, quality=quality)
    if stages is not None and (stages[int(start) : int(start) + SEGMENT_S] > 0).any():
        found.warnings.append(Finding("sleep_in_rest", "The marked wake window holds scored sleep.", "warning"))
    return found


def _last_quiet_wake(night: Inputs, intervals: Intervals, onset_s: int | None) -> float:
    if night.scoring.stages is None or onset_s is None:
        text = "Needs a hypnogram with a sleep onset, or the start of five minutes of rest ({use})."
        raise lacking("no_rest", text, use=Use("wake_start"))
    disturbed = night.scoring.stages[:onset_s] != Stage.WAKE
    for events in (night.scoring.respiratory, night.scoring.arousals):
        if events is not None:
            disturbed |= covered(events.starts_s, np.maximum(events.ends_s, events.starts_s + 1), onset_s)
    starts = np.arange(onset_s - SEGMENT_S, -1, -_SEARCH_STEP_S)
    total = cumulative(disturbed)
    starts = starts[total[starts + SEGMENT_S] == total[starts]]
    if not len(starts):
        raise lacking("no_rest", "Before sleep onset there are no five minutes of wake free of scored events.")
    usable = starts[intervals.lost_share(starts) <= MOST_CORRECTED]
    return float(usable[0] if len(usable) else starts[0])  # the caller says what is wrong with it


_BASELINE_BEATS = 10
_STABLE_SPREAD = 0.25  # of the baseline beats' range to their mean
_DROP = 0.3
_FEWEST_BEATS = 3
_LONGEST_DROP_BEATS = 60


def pulse_rate_variability(night: Inputs) -> Measured:
    """Medians over the 5-minute sleep segments, from pleth beats, else ECG beats."""
    with_beats = {source: found for source in ("pleth", "ecg") if (found := if_possible(night.intervals, source))}
    if not with_beats:
        raise lacking("no_channel", "Needs beats from a pleth or an ECG; a pulse channel does not show them.")
    for source, intervals in with_beats.items():
        starts, _ = sound_segments(intervals, night.asleep())
        if len(starts):
            in_time = [time_domain(intervals.starting_at(start).nn_ms) for start in starts]
            spectral = frequency_domain(*periodogram(rr_series(intervals, starts)))
            values = {key: np.array([row[key] for row in in_time]) for key in ("sdnn", "rmssd", "pnn50")}
            values |= {key: spectral[key][~np.isnan(spectral[key])] for key in ("lf_nu", "hf_nu", "lf_hf")}
            medians = {f"prv_{key}": float(np.median(value)) for key, value in values.items() if len(value)}
            return Measured(medians, quality=Quality(prv_source=source, prv_segments=len(starts)))
    raise lacking("too_few", "No 5-minute segment of sleep has a regular rhythm and at most 10% corrected beats.")


def amplitude_drops(night: Inputs) -> Measured:
    """An approximation of the published PWAD detector.

    A drop is three or more beats over 30% under the latest ten stable beats, per hour of sleep with a usable pleth.
    """
    beats = night.beats("pleth")
    counted = night.sleep() & beats.usable
    if beats.amplitudes is None or counted.sum() < 300 or len(beats.times_s) <= _LONGEST_DROP_BEATS:
        raise lacking("too_few", "Under five minutes of sleep have a usable pleth.")
    amplitudes, index = beats.amplitudes, np.arange(len(beats.times_s))
    preceding = sliding_window_view(amplitudes[:-1], _BASELINE_BEATS)
    means = np.r_[np.zeros(_BASELINE_BEATS), preceding.mean(axis=1)]
    stable = np.r_[
        np.zeros(_BASELINE_BEATS, bool), np.ptp(preceding, axis=1) < _STABLE_SPREAD * means[_BASELINE_BEATS:]
    ]
    latest = np.maximum.accumulate(np.where(stable, index, 0))
    # A baseline from long ago, or from before a stretch that was left out, says nothing about this beat.
    breaks = np.cumsum(np.diff(beats.times_s, prepend=0) > 3)
    current = (index - latest <= _LONGEST_DROP_BEATS) & (breaks == breaks[np.maximum(latest - _BASELINE_BEATS, 0)])
    firsts, stops = runs(current & (amplitudes < (1 - _DROP) * means[latest]))
    seconds = beats.times_s[firsts[stops - firsts >= _FEWEST_BEATS]].astype(int)
    return Measured({"pwad_index": float(counted[np.minimum(seconds, len(counted) - 1)].sum() / counted.sum() * 3600)})
