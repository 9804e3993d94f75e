"""The view of how two biomarkers agree."""

from functools import partial

from apnearisk.blocks import Block, Figure, Table
from apnearisk.charts import plots
from apnearisk.wording import figure, named, notes, p_value
from engine.analyses.agreement import Agreement
from engine.tables import columns


def agreement(result: Agreement) -> list[Block]:
    first, second = result.points
    a, b, unit = result.biomarker or "", result.against, columns.unit(result.biomarker or "") or "units"
    lines = {result.bias: f"bias {figure(result.bias, 2)}", **{limit: figure(limit) for limit in result.limits}}
    limits = " to ".join(map(figure, result.limits))
    rows = [(f"{result.n:,}", f"{result.spearman:.2f}", p_value(result.spearman_p), figure(result.bias), limits)]
    scatter = partial(plots.scatter, second, first, columns.with_unit(b), columns.with_unit(a))
    titles = f"Mean of the two ({unit})", f"{columns.label(a)} − {named(b)} ({unit})"
    means, gaps = (first + second) / 2, first - second
    return [
        Figure("One against the other", scatter, half=True),
        Figure("Bland–Altman", lambda: plots.scatter(means, gaps, *titles, over=plots.rules("y", lines)), half=True),
        Table("Agreement", ("Subjects", "Spearman", "p", f"Bias ({unit})", "95% limits of agreement"), rows),
        *notes(
            f"The charts draw a random {len(first):,} of the subjects." * (len(first) < result.n),
            f"Published (Blanchard 2025, clinic cohort): Spearman {result.published_spearman}."
            * bool(result.published_spearman),
            *result.notes,
        ),
    ]


VIEWS = {"Agreement": agreement}
