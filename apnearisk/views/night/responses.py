"""A night's averaged responses, its coherence, and its beats."""

from functools import partial

import numpy as np
import pandas as pd

from apnearisk.blocks import Block, Chart, Figure, alt
from apnearisk.charts import plots, theme
from apnearisk.charts.theme import layers
from apnearisk.views.night.summary import time_of
from apnearisk.views.night.traces import time_axis
from apnearisk.wording import notes
from engine.night.score import ScoredNight
from engine.signals.ensemble import Curve
from engine.signals.intervals import SEGMENT_S, Intervals
from engine.signals.spectra import periodogram, rr_series
from engine.tables.columns import label

_CURVES = {
    "delta_hr_oxi": ("dips of 3% or more", "Pulse (bpm)", theme.VERMILION),
    "hb_oxi": ("dips of 2% or more", "SpO2 (%)", theme.BLUE),
    "delta_hr": ("scored events", "Pulse (bpm)", theme.VERMILION),
    "hb_pre_event": ("scored events", "SpO2 (%)", theme.BLUE),
}


def _average(curve: Curve, around: str, title: str, colour: str) -> Chart:
    shade = plots.shaded([curve.window[:2]], theme.ORANGE, 0.15)
    x_title = "Time from the dip's nadir (s)" if around.startswith("dips") else "Time from the event's end (s)"
    series = plots.Series("", colour, curve.offsets, curve.average)
    return plots.curves([series], x_title, title, from_zero=False, under=shade, height=130)


def averages(night: ScoredNight) -> list[Block]:
    figures: list[Block] = [
        Figure(
            f"{label(key)}: mean of {curve.count} {look[0]}{', standard window' if curve.window.fallback else ''}",
            partial(_average, curve, *look),
            half=True,
        )
        for key, look in _CURVES.items()
        if (curve := night.curves.get(key))
    ]
    how = "The shaded window is found in this night's own average, and then searched around each event."
    how += " A pulse response counts only the dips or events with enough valid pulse."
    return [*figures, *notes(how)] if figures else []


def _value_axis(title: str) -> "alt.Y":
    return alt.Y("y:Q", title=title, scale=alt.Scale(zero=False), axis=alt.Axis(tickCount=4, format=",.6~r"))


def coherence_chart(night: ScoredNight) -> list[Block]:
    """Each five minutes' coherence over the night."""
    if not (segments := night.details.get("segments")):
        return []

    def draw() -> Chart:
        frame = pd.DataFrame({"x": segments["start_s"] + SEGMENT_S // 2, "y": segments["coherence"]})
        x = time_axis(night, (0, int(60 * (night.quality.recording_minutes or 0))))
        points = alt.Chart(frame).mark_circle(color=theme.GREEN, size=30, opacity=1)
        return layers(points.encode(x=x, y=_value_axis("Coherence")), height=70)

    return [Figure("Coherence of heart rate and breathing", draw)]


def beat_charts(night: ScoredNight, start_s: float | None = None) -> list[Block]:
    """Five minutes of beats: by default the wake window, else the first that there are."""
    if not (beats := night.details.get("beats")):
        return []
    wake = night.quality.wake_start_s
    start = int(start_s if start_s is not None else wake if wake is not None else beats["second"][0])
    frame = pd.DataFrame(beats)
    frame = frame[frame["second"].between(start, start + SEGMENT_S)]
    if len(frame) < 10:
        return list(notes(f"There are no usable beats in the five minutes from {time_of(night, start)}."))
    cleaned, corrected = frame["cleaned_ms"].to_numpy(), frame[frame["corrected"]]

    def tachogram() -> Chart:
        points = alt.Chart(pd.DataFrame({"x": frame["second"], "y": cleaned}))
        line = points.mark_line(color=theme.GREEN, strokeWidth=1.2)
        marks = plots.dots(corrected["second"], corrected["interval_ms"], colour=theme.VERMILION, size=45, opacity=1)
        x = time_axis(night, (start, start + SEGMENT_S))
        return layers(line.encode(x=x, y=_value_axis("Interval (ms)")), marks, height=160)

    def spectrum() -> Chart:
        columns = (frame[name].to_numpy() for name in ("second", "interval_ms", "cleaned_ms", "corrected"))
        hertz, density = periodogram(rr_series(Intervals(*columns), np.array([start])))
        series = plots.Series("", theme.GREEN, hertz[hertz <= 0.5], density[0, hertz <= 0.5])
        bands = plots.rules("x", {0.04: "", 0.15: "LF | HF", 0.4: ""})
        return plots.curves([series], "Frequency (Hz)", "Density (ms²/Hz)", over=bands, height=200)

    def poincare() -> Chart:
        return plots.scatter(cleaned[:-1], cleaned[1:], "Interval (ms)", "Next interval (ms)", height=200)

    what = "the wake window" if wake is not None and start == int(wake) else "five minutes"
    title = f"Beat intervals in {what} from {time_of(night, start)}; {len(corrected)} corrected ones are marked"
    return [
        Figure(title, tachogram),
        Figure("Their spectrum", spectrum, half=True),
        Figure("Poincaré plot", poincare, half=True),
    ]
