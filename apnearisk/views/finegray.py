"""Views of the Fine–Gray model."""

from apnearisk.blocks import Block, Text
from apnearisk.views.cox import fitted
from apnearisk.views.km import observed
from engine.analyses.finegray import FineGray


def competing_incidence(result: FineGray) -> list[Block]:
    tied = Text("The quartiles are tied, so there are no curves.", "warning")
    return observed(result.incidence) if result.incidence else [tied]


VIEWS = {"Fine–Gray": fitted, "Cumulative incidence": competing_incidence}
