"""What lifelines made of the same model."""

from apnearisk.blocks import Text
from apnearisk.wording import counted
from engine.exchange.second_opinion import Verification


def verification_text(found: Verification) -> Text:
    if found.reason:
        return Text(f"There is no second opinion. {found.reason}", "warning")
    compared = f"{counted(found.coefficients, 'log hazard ratio')} and their confidence limits"
    difference = f"the largest difference is {found.largest_difference:.1g}"
    if found.agrees:
        return Text(f"{found.by} agrees, on the same rows: over {compared}, {difference}.")
    return Text(
        f"{found.by} gives another result on the same rows: over {compared}, {difference}, for {found.term}. "
        "Do not rely on this model until that is explained.",
        "warning",
    )
