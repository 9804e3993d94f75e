"""What is asked of a cohort, as one value, and its spellings: keywords, a TOML table and a command."""

import json
import os
import re
import shlex
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from apnearisk.kinds import kind_named
from engine.cohort.question import Question, one_cut_point
from engine.errors import ApneaRiskError, and_list, unknown
from engine.findings import Finding, Use
from engine.options import File, Number, Option, Pairs, PathLike, Switch, Texts, chosen, made, options_of

if TYPE_CHECKING:
    from engine.exchange.site_result import SiteResult

_OF_TIME_TO_EVENT = ("strata", "time_scale", "follow_up")
_REFITTED = ("cox", "pap", "treatment")


class _Cohorts(Texts):
    """Names of cohorts or of files. A page, or the run itself, puts a file's content in place of its name."""

    accepts, wanted = PathLike | Sequence[PathLike], "a cohort's name or a .json file, or a list of those"

    def converted(self, given: object) -> tuple[str, ...] | None:
        items = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
        return super().converted([os.fspath(one) if isinstance(one, os.PathLike) else one for one in items])

    def texts(self, value: Sequence["str | SiteResult"]) -> list[str]:
        return [one if isinstance(one, str) else one.file for one in value]


def _require_years(years: float) -> None:
    if years <= 0:
        raise ApneaRiskError("{use} must be above 0 years, not {years:g}.", use=Use("horizon"), years=years)


@dataclass(frozen=True)
class ModelFile:
    """A saved model's content. A page, or the run itself, puts it in place of the file's name."""

    name: str
    content: bytes

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Request:
    """An analysis, its question, and the options of its own, which its function gets under the fields' names."""

    kind: str
    question: Question
    by: tuple[str, ...] = Texts.declare(
        "A condition or a column to split by.",
        label="Split by",
        metavar="SPLIT",
        kinds=("distribution", "table1", "km", "subgroups"),
        one_page=True,
    )
    against: str | None = Option.declare(
        "The other biomarker.", label="Against", metavar="COLUMN", kinds=("agreement",), one_page=True
    )
    values: Mapping[str, str] = Pairs.declare(
        "What is known of the person.", name="set", metavar="COLUMN=VALUE", kinds=("risk",)
    )
    validate_on: str | None = Option.declare(
        "Apply the model to this cohort too.",
        label="Also apply it to",
        metavar="COHORT",
        kinds=("risk",),
        one_page=True,
    )
    model: Path | ModelFile | None = File.declare(
        "Judge this saved model on the cohort, in place of fitting one.", metavar="FILE.json", kinds=("risk",)
    )
    arm: str | None = Option.declare(
        "Who was treated, such as arm=cpap. Everyone else whose value is known is a control.",
        label="Treated arm",
        metavar="CONDITION",
        kinds=("treatment",),
    )
    weights: str | None = Option.declare(
        "Make the arms alike by weights from the propensity, in place of adjusting for the covariates.",
        label="Weights",
        metavar="overlap|iptw",
        choices={"overlap": "Overlap weights", "iptw": "Inverse-probability weights"},
        kinds=("pap", "treatment"),
    )
    horizon: float | None = Number.declare(
        "The years at which risks are compared; by default 5.",
        label="Risk at (years)",
        metavar="YEARS",
        check=_require_years,
        kinds=("pap", "treatment", "risk"),
        one_page=True,
    )
    negative_control: str | None = Option.declare(
        "An outcome that the treatment cannot change. A ratio away from 1 for it shows confounding.",
        label="Negative-control outcome",
        metavar="OUTCOME",
        kinds=("pap", "treatment"),
    )
    others: tuple["str | SiteResult", ...] = _Cohorts.declare(
        "Another cohort, or the file that a site has shared.",
        name="with_",
        label="Pool with these cohorts",
        metavar="COHORT|RESULT.json",
        kinds=("pooled",),
    )

    @classmethod
    def from_keywords(cls, kind: str, keywords: Mapping[str, object]) -> Self:
        if stray := [name for name in keywords if name not in OPTIONS]:
            raise unknown("option", stray[0], options_for(kind))
        return made(cls, keywords, kind=kind_named(kind).name, question=made(Question, keywords))

    @classmethod
    def from_toml(cls, table: Mapping[str, object]) -> Self:
        """From a table as `tomllib` reads it. Its keys are `kind` and the flags' names, with - or _ between words."""
        names = {"kind": "kind"} | {option.key: name for name, option in options_of(Question, cls).items()}
        keywords = {}
        for key, value in table.items():
            name = names.get(key.replace("-", "_"))
            if name is None:
                raise unknown("key", key, names)
            if name in keywords:
                raise ApneaRiskError(f"The key {key} is given twice, in two spellings.")
            keywords[name] = value
        if "kind" not in keywords:
            raise ApneaRiskError('The analysis is not named; add a line such as kind = "cox".')
        request = cls.from_keywords(str(keywords.pop("kind")), keywords)
        request.arguments()  # refuses an option of another analysis
        return request

    def to_toml(self) -> str:
        lines = [f"kind = {_toml(self.kind)}"]
        for option, value in chosen(self.question, self):
            lines.append(f"{option.key} = {_toml(option.texts(value) if isinstance(option, _Cohorts) else value)}")
        return "\n".join(lines) + "\n"

    def command(self, db: Path, cohort: str) -> str:
        """What to type for the same result."""
        words = ["apnearisk", "analyze", self.kind, "--db", str(db), "--cohort", cohort]
        for option, value in chosen(self.question, self):
            with_values = [word for text in option.texts(value) for word in (option.flag, text)]
            words += [option.flag] if isinstance(option, Switch) else with_values
        if sys.platform != "win32":
            return shlex.join(words)
        # To cmd single quotes are no quotes, so 'age>=53' would write to a file.
        return " ".join(w if re.fullmatch(r"[\w.:\\-]+", w) else '"' + w.replace('"', '""') + '"' for w in words)

    def arguments(self) -> dict[str, Any]:
        """For the analysis's function: each option of its own."""
        kind = kind_named(self.kind)
        refuse_foreign(kind.name, self)
        found = {option.attribute: getattr(self, option.attribute) for option in own_options(kind.name)}
        for name in kind.takes_once:
            if len(found[name]) > 1:
                times = len(found[name])
                raise ApneaRiskError("{kind} takes {use} once, not {n} times.", kind=kind.name, use=Use(name), n=times)
            found[name] = next(iter(found[name]), None)
        return found

    def unused_choices(self, usual: Question) -> list[Finding]:
        """The question holds across analyses, so an analysis that has no use for a part of it says so, and goes on.

        `usual` names the biomarker and the outcome that the cohort has by default, which a page always fills in.
        """
        kind, question, notes = kind_named(self.kind), self.question, []
        is_cut_point = kind.name == "pap" and one_cut_point(question.categories) is not None
        if kind.own_categories and question.categories != Question().categories and not is_cut_point:
            text = "The chosen categories do not apply here: {why}."
            notes.append(Finding("unused_choice", text, why=kind.own_categories))
        if kind.own_categories and question.reference and kind.name != "pap":
            notes.append(
                Finding("unused_choice", "The chosen reference does not apply here: {why}.", why=kind.own_categories)
            )
        # With no covariates chosen, an analysis that adjusts for nothing does as it was asked.
        if kind.own_adjustment and (question.adjust or (question.adjust == () and kind.adjusts)):
            text = "The chosen covariates do not apply here: {why}."
            notes.append(Finding("unused_choice", text, why=kind.own_adjustment))
        ignored = set() if kind.needs_follow_up else set(_OF_TIME_TO_EVENT) - set(kind.obeys)
        if not kind.adjusts:
            ignored.add("missing")
        ignored |= {name for name in kind.ignores if getattr(question, name) != getattr(usual, name)}
        for option, _ in chosen(question):
            if option.name in ignored:
                text = "The settings for {use} do not apply here: this analysis has no use for them."
                notes.append(Finding("unused_choice", text, use=Use(option.name)))
        return notes


@dataclass(frozen=True)
class Outputs:
    """What the command and Python can ask for beside the result."""

    verify: bool = Switch.declare("Fit the model again in lifelines, and compare.", kinds=_REFITTED)
    bundle: Path | None = File.declare(
        "Write the model's table, with R and Python scripts.", metavar="FOLDER", kinds=_REFITTED
    )
    share: Path | None = File.declare(
        "Write what another site needs for pooling, and nothing of one patient.", metavar="FILE.json", kinds=("cox",)
    )
    save_model: Path | None = File.declare(
        "Write the risk model as a file for cards elsewhere, with nothing of one patient.",
        metavar="FILE.json",
        kinds=("risk",),
    )
    figure: Path | None = File.declare("Save the main chart as .svg, .png or .pdf.", metavar="FILE")


OPTIONS = options_of(Question, Request, Outputs)


def options_for(kind: str) -> dict[str, Option]:
    return {name: option for name, option in OPTIONS.items() if kind in option.kinds or not option.kinds}


def own_options(kind: str) -> list[Option]:
    """Those that the analysis's function gets as arguments."""
    return [option for option in options_of(Request).values() if option.name in options_for(kind)]


def kinds_taking(option: Option) -> str:
    """For help and errors, as in "distribution and subgroups"."""
    return and_list(option.kinds)


def refuse_foreign(kind: str, given: Request | Outputs) -> None:
    """If an option of another analysis were ignored, another result would pass for the one that was asked for."""
    for option, _ in chosen(given):
        if option.name not in options_for(kind):
            said = "{use} belongs to {owners}, not to {kind}."
            raise ApneaRiskError(said, use=Use(option.name), owners=kinds_taking(option), kind=kind)


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_toml(name)} = {_toml(item)}" for name, item in value.items()) + "}"
    if isinstance(value, tuple | list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, float):
        return repr(value)
    # JSON writes texts and truth values as TOML does, but leaves the character DEL bare.
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")
