"""Each analysis as named views. A page shows one at a time; the terminal and the report show them all."""

from collections.abc import Callable
from typing import Any

from apnearisk.figures.blocks import SIMULATED, Block, Text
from apnearisk.figures.views import (
    comparing,
    coupling,
    description,
    effects,
    hrv,
    ladder,
    model,
    pap,
    prediction,
    shape,
    survival,
)
from engine.stats.results import Result

View = Callable[[Any], list[Block]]
VIEWS: dict[str, dict[str, View]] = {
    "flow": {"Flow": description.flow},
    "distribution": {"Distribution": description.distribution},
    "table1": {"By category": description.by_category, "By outcome": description.by_outcome},
    "km": {"Kaplan–Meier": survival.observed},
    "cox": {"Cox model": model.fitted, "Diagnostics": model.diagnostics},
    "curves": {"Adjusted curves": survival.adjusted},
    "finegray": {"Fine–Gray": model.fitted, "Cumulative incidence": survival.competing_incidence},
    "outcomes": {"Each outcome": effects.each_outcome},
    "shape": {"Shape": shape.shape, "Residuals": shape.martingale},
    "ladder": {"Ladder": ladder.ladder, "Variants": ladder.variants},
    "subgroups": {"Subgroups": effects.subgroups},
    "pap": {"Adherence": pap.adherence, "Curves": pap.curves, "Continuous": pap.continuous, "Landmark": pap.landmark},
    "risk": {"Risk": prediction.personal, "Record": prediction.record},
    "compare": {"Ranking": comparing.ranking},
    "agreement": {"Agreement": comparing.agreement},
    "correlations": {"Correlations": comparing.correlations},
    "ancova": {
        "One measure": hrv.means,
        "All measures": hrv.all_measures,
        "Obesity": hrv.obesity,
        "Correlations": hrv.correlations,
    },
    "coupling": {
        "Spectra": coupling.spectra,
        "Measures": coupling.boxes,
        "Coherence": coupling.coherence,
        "Tests": coupling.tests,
    },
}


def all_blocks(kind: str, result: Result, *, simulated: bool) -> list[Block]:
    """Text that several views share is given once."""
    blocks: list[Block] = [Text(SIMULATED, "warning")] if simulated else []
    for view in VIEWS[kind].values():
        blocks += [block for block in view(result) if not (isinstance(block, Text) and block in blocks)]
    return blocks
