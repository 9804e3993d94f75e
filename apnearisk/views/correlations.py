"""The view of the biomarkers' correlations."""

import math

from apnearisk.blocks import Block, Figure, Table
from apnearisk.charts import plots
from apnearisk.wording import notes
from engine.analyses.correlations import Correlations
from engine.tables import columns

_MOST_DRAWN = 15
_HEADLINE = (
    "delta_hr_oxi", "delta_hr", "min_pulse_oxi", "hb_pre_event", "hb_oxi", "ahi", "odi3", "t90", "des_sev",
    "arousal_index", "prv_sdnn", "pwad_index", "wake_sdnn", "crc_coherence",
)  # fmt: skip


def correlations(result: Correlations) -> list[Block]:
    keys = list(result.spearman)
    shown = keys if len(keys) <= 16 else [key for key in keys if key in _HEADLINE or key == result.biomarker]
    shown = shown if len(shown) > 1 else keys[:16]
    drawn = {columns.label(a): {columns.label(b): result.spearman[a][b] for b in shown} for a in shown}
    rows = [
        (columns.label(a), *("" if math.isnan(r) else f"{r:.2f}" for r in row.values()))
        for a, row in result.spearman.items()
    ]
    return [
        Figure("Spearman correlations", lambda: plots.matrix(drawn, "Spearman")),
        Table("The whole matrix", ("Biomarker", *map(columns.label, keys)), rows, repeats_figure=True),
        *notes(f"Of {result.n:,} subjects, each pair uses those who have both.", *result.notes),
    ]


VIEWS = {"Correlations": correlations}
