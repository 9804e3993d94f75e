"""The view of a biomarker's distribution."""

from apnearisk.blocks import Block, Chart, Figure, Table
from apnearisk.charts import plots, theme
from apnearisk.wording import NONE, amount, named, notes
from engine.analyses.distribution import Distribution, Summary
from engine.tables import columns


def quartiles(summary: Summary, key: str = "") -> str:
    """The median and the quartiles, with the decimals of the column `key`."""
    if not summary.n:
        return NONE
    typical = max(abs(summary.q1), abs(summary.q3))
    q1, median, q3 = (amount(key, value, typical=typical) for value in (summary.q1, summary.median, summary.q3))
    return f"{median} [{q1}–{q3}]"


def distribution_chart(result: Distribution, *, brush: bool = False) -> Chart:
    levels = [name.rpartition(" = ")[2].replace("-", "_") for name in result.groups]
    title = columns.with_unit(result.biomarker or "")
    return plots.histogram(
        result.histogram, title, cut_points=result.cut_points, colours=theme.colours(levels), brush=brush
    )


def distribution(result: Distribution) -> list[Block]:
    key = result.biomarker or ""
    rows = [
        (name, f"{group.n:,}", f"{group.missing:,}", quartiles(group, key)) for name, group in result.groups.items()
    ]
    if result.published_quartiles:
        q1, median, q3 = result.published_quartiles
        rows.append(("Published: Blanchard 2025, eligible clinic patients", "5,002", NONE, f"{median} [{q1}–{q3}]"))
    remarks = []
    if result.cut_points:
        remarks.append("Dashed lines are the cut points. They come from the cohort before any filter.")
    if result.histogram.beyond:
        remarks.append(f"{result.histogram.beyond:,} subjects in the far tails are counted but not drawn.")
    return [
        Figure(f"Distribution of {named(key)}", lambda: distribution_chart(result)),
        Table(columns.with_unit(key), ("Group", "Subjects", "Missing", "Median [IQR]"), rows),
        *notes(*remarks, *result.notes),
    ]


VIEWS = {"Distribution": distribution}
