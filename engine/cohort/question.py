"""The options that hold for every analysis: who, which biomarker, which outcome and which model."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

from engine.options import Option, Switch, Texts, chosen
from engine.readers.text import number


def _numbers(given: object) -> list[float]:
    """Empty unless `given` holds numbers only."""
    items = list(given) if isinstance(given, Iterable) else []
    return [float(item) for item in items] if all(isinstance(item, Real) for item in items) else []


def one_cut_point(categories: str) -> float | None:
    return None if "," in categories else number(categories)


class _Categories(Option):
    accepts, wanted = str | Sequence[float], "a name such as 'quintiles', or a list of cut points"

    def converted(self, given: object) -> str | None:
        return given if isinstance(given, str) else ",".join(map(repr, _numbers(given))) or None


class _Terms(Texts):
    repeats = False

    def converted(self, given: object) -> tuple[str, ...] | None:
        terms = super().converted(given.split(",") if isinstance(given, str) else given)
        return terms and tuple(term.strip() for term in terms if term.strip() not in ("", "none"))

    def texts(self, value: tuple[str, ...]) -> list[str]:
        return [",".join(value) or "none"]


class _Definitions(Texts):
    accepts, wanted = (
        str | Sequence[str] | Mapping[str, str],
        "texts such as 'obese=bmi>=30', or a dictionary of formulas",
    )

    def converted(self, given: object) -> tuple[str, ...] | None:
        return super().converted(
            [f"{name}={text}" for name, text in given.items()] if isinstance(given, Mapping) else given
        )


class _Window(Option):
    """As text, an empty FROM is 0 and an empty TO is no end."""

    accepts, wanted = str | Sequence[float], "a window of two rising numbers of years, such as 1,8"

    def converted(self, given: object) -> tuple[float, float] | None:
        if isinstance(given, str):
            first, comma, last = (part.strip() for part in given.partition(","))
            given = [number(first) if first else 0, number(last) if last else math.inf] if comma else []
        years = _numbers(given)
        return (years[0], years[1]) if len(years) == 2 and 0 <= years[0] < years[1] else None

    def texts(self, value: tuple[float, float]) -> list[str]:
        return [",".join(repr(years).removesuffix(".0") if math.isfinite(years) else "" for years in value)]


@dataclass(frozen=True)
class Question:
    biomarker: str | None = Option.declare(
        "Any column of numbers or of levels. Default: delta_hr_oxi.", label="Biomarker", metavar="COLUMN"
    )
    outcome: str | None = Option.declare(
        "MACE, the default where the cohort has it, is the first of a coronary event, stroke, heart failure and "
        "death from any cause.",
        label="Outcome",
        metavar="NAME",
    )
    categories: str = _Categories.declare(
        "quartiles, quintiles, published, linear, log10, or cut points like 9.6,16.3.",
        label="Categories",
        metavar="C",
        default="quartiles",
    )
    adjust: tuple[str, ...] | None = _Terms.declare(
        "Columns, log10(x), spline(x), quartiles(x), or none. Default: the papers'.",
        label="Adjust for",
        metavar="A,B",
        default=None,
    )
    missing: str = Option.declare(
        "Leave out subjects who lack a covariate, or fill each gap 20 times from similar subjects and pool the "
        "results. Biomarker and outcome are never imputed.",
        label="Missing covariates",
        choices={"drop": "Leave those subjects out", "impute": "Impute them"},
        default="drop",
    )
    eligible: bool = Switch.declare(
        "As Blanchard: no prior cardiovascular disease, an AHI (else an ODI 3%) of 5 or more, and at least 240 minutes "
        "of sleep. A night that is unusable, set aside or on PAP is not eligible either.",
        label="Eligible subjects only",
    )
    where: tuple[str, ...] = Texts.declare(
        "Only those who meet it, such as 'age>=53', 'site=A|B' or '(bmi>=30 or diabetes) and not sex=male'.",
        label="Filters",
        metavar="CONDITION",
    )
    strata: str | None = Option.declare(
        "Each level gets a baseline hazard of its own.", label="Strata", metavar="COLUMN"
    )
    time_scale: str = Option.declare(
        "Compare subjects at the same time since the study, or the same age.",
        label="Time scale",
        choices={"study": "Time since the study", "age": "Age"},
        default="study",
    )
    follow_up: tuple[float, float] | None = _Window.declare(
        "Years: leave out those followed up to FROM, and censor at TO.", label="Follow-up", metavar="FROM,TO"
    )
    define: tuple[str, ...] = _Definitions.declare(
        "A variable of your own, to use like a column: a formula with + - * /, log10(x) and quantile(x, 0.7), a "
        "condition, groups(x, 25, 30), cross(a, b), or the outcome first_of(stroke, cad).",
        label="Own variables",
        metavar="NAME=FORMULA",
    )
    reference: str | None = Option.declare(
        "The biomarker's level or category against which the others are set.", label="Reference group", metavar="LEVEL"
    )

    def check(self) -> None:
        for option, value in chosen(self):
            option.read(value)
