from apnearisk.widgets import address
from apnearisk.widgets.analysis.controls import choose_column
from apnearisk.widgets.analysis.results import show, show_distribution
from apnearisk.widgets.frame import cohort_page
from apnearisk.widgets.text import say

with cohort_page(
    "Distributions", "How the biomarker is spread, who has it high or low, and what it goes with."
) as selection:
    match address.view(["Histogram", "Table 1", "Table 1 by outcome", "Agreement", "Correlations"]):
        case "Histogram":
            show_distribution(selection, choose_column(selection, "by", "No split"))
        case "Table 1":
            by = choose_column(selection, "by", "The biomarker's categories")
            show(selection, "table1", "By category", by=(by,) if by else ())
        case "Table 1 by outcome":
            if address.value_of(address.OPTIONS["by"]):
                say("“Split by” does not apply here: the groups are those with and without an event.")
            show(selection, "table1", "By outcome", by=())
        case "Agreement":
            show(selection, "agreement", against=choose_column(selection, "against", "Its nearest relative"))
        case _:
            show(selection, "correlations")
