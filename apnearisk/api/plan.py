"""A plan: named questions to one cohort, read from a TOML text and checked as a whole before anything runs."""

import tomllib
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from apnearisk.kinds import kind_named
from apnearisk.request import Request, own_options
from apnearisk.views import views_of
from engine.cohort.filters import Formula
from engine.cohort.question import Question
from engine.errors import ApneaRiskError, unknown
from engine.findings import Finding
from engine.limits import MEGABYTE
from engine.options import Texts, options_of
from engine.readers.text import check_file, decode
from engine.tables.columns import plain_name

# Raise this when a plan's meaning changes, and go on reading the earlier formats. A plan without it is of format 1.
PLAN_FORMAT = 1
_TOP_KEYS = ("format", "title", "cohort", "defaults", "define", "step")
_STEP_KEYS = ("name", "kind", "title", "views")
_OPTIONS = {option.key: option for option in options_of(Question, Request).values()}
_LONGEST_LINE = 200
_MOST_MISTAKES = 10
Place = tuple[str | int, ...]  # the keys that lead to a value, such as ("step", 0, "kind")


@dataclass(frozen=True)
class PlanStep:
    name: str
    title: str
    request: Request  # with the plan's defaults and definitions
    views: tuple[str, ...] = ()  # by default, the main view


@dataclass(frozen=True)
class Plan:
    title: str
    cohort: str | None
    steps: tuple[PlanStep, ...]
    text: str
    format: int = PLAN_FORMAT


def read_plan(file: Path) -> Plan:
    check_file(file, MEGABYTE)
    return parse_plan(decode(file.read_bytes()), file.name)


def parse_plan(text: str, file_name: str) -> Plan:
    """The error lists the mistakes of the whole text, each with its line."""
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise ApneaRiskError(f"{file_name} is not a TOML file: {error}.") from None
    version = table.get("format", 1)
    if type(version) is not int or not 1 <= version <= PLAN_FORMAT:
        raise ApneaRiskError(
            f"{file_name} has format {version!r}, and this apnearisk reads plans up to format {PLAN_FORMAT}. "
            "Correct that line, or install a later release."
        )
    reader = _Reader()
    plan = reader.plan(table, text, Path(file_name).stem)
    if not reader.mistakes:
        return plan
    placed = sorted((_line_of(text, at), order, why) for order, (at, why) in enumerate(reader.mistakes))
    lines = [why.after(f"\n{file_name}, line {line}:" if line else f"\n{file_name}:") for line, _, why in placed]
    raise ApneaRiskError("Nothing was run, since the plan has to be corrected.{lines}", lines=lines)


class _Reader:
    """Notes each mistake and reads on."""

    def __init__(self) -> None:
        self.mistakes: list[tuple[Place, Finding]] = []

    @contextmanager
    def at(self, *place: str | int) -> Iterator[None]:
        try:
            yield
        except ApneaRiskError as error:
            if len(self.mistakes) < _MOST_MISTAKES:
                self.mistakes.append((place, error.finding))

    def plan(self, table: dict[str, Any], text: str, title: str) -> Plan:
        for key in table:
            with self.at(key):
                if key.replace("-", "_") in _OPTIONS and key != "define":
                    raise ApneaRiskError(f"The key {key} belongs under [defaults] or in a [[step]].")
                if key not in _TOP_KEYS:
                    raise unknown("key", key, _TOP_KEYS)
        title, cohort = self.line(table, "title") or title, self.line(table, "cohort")
        defaults = self.options(self.table(table, "defaults"), "defaults")
        defaults["define"] = self.definitions(self.table(table, "define"), "define") | defaults.get("define", {})
        steps: dict[str, PlanStep] = {}
        with self.at("step"):
            given = table.get("step")
            if not (given and isinstance(given, list) and all(isinstance(one, dict) for one in given)):
                raise ApneaRiskError("A plan needs steps. Start each with the line [[step]].")
            for index, one in enumerate(given):
                if step := self.step(one, defaults, "step", index):
                    with self.at("step", index, "name"):
                        if steps.setdefault(step.name, step) is not step:
                            raise ApneaRiskError(f"An earlier step is also named {step.name!r}.")
        return Plan(title, cohort, tuple(steps.values()), text)

    def step(self, table: dict[str, Any], defaults: Mapping[str, Any], *place: str | int) -> PlanStep | None:
        name, title, kind = (self.line(table, key, *place) for key in ("name", "title", "kind"))
        with self.at(*place):
            if lacking := [key for key in ("name", "kind") if key not in table]:
                raise ApneaRiskError(f'The step has no {lacking[0]}; add a line such as {lacking[0]} = "cox".')
        with self.at(*place, "kind"):
            asked, kind = kind, None
            kind = asked and kind_named(asked).name
        own = self.options({key: table[key] for key in table if key not in _STEP_KEYS}, *place, kind=kind)
        if not (name and kind):
            return None
        views: tuple[str, ...] = ()
        with self.at(*place, "views"):
            views = tuple(dict.fromkeys(Texts("", name="views").read(table.get("views", ()))))
            if stray := [view for view in views if view not in views_of(kind)]:
                raise unknown(f"view of {kind}", stray[0], views_of(kind))
        shared = {key: value for key, value in defaults.items() if _applies(kind, key, value)}
        own["define"] = defaults["define"] | own.get("define", {})
        with self.at(*place):
            return PlanStep(name, title or name, Request.from_toml({"kind": kind} | shared | own), views)
        return None

    def options(self, table: Mapping[str, Any], *place: str | int, kind: str | None = None) -> dict[str, Any]:
        """Those that are sound, with _ between the words of their keys."""
        found: dict[str, Any] = {}
        for given, value in table.items():
            key = given.replace("-", "_")
            with self.at(*place, given):
                if key not in _OPTIONS:
                    raise unknown("key", given, [*_OPTIONS, *(_STEP_KEYS if place[0] == "step" else ())])
                if key in found:
                    raise ApneaRiskError(f"The key {given} is given twice, in two spellings.")
                _OPTIONS[key].read(value)
                if kind:
                    Request.from_toml({"kind": kind, key: value})
                found[key] = self.definitions(value, *place, given) if key == "define" else value
        return found

    def definitions(self, given: Any, *place: str | int) -> dict[str, str]:
        """Only their grammar is checked here, since the columns are the cohort's."""
        is_table, found = isinstance(given, Mapping), dict[str, str]()
        pairs = given.items() if is_table else [text.partition("=")[::2] for text in _OPTIONS["define"].read(given)]
        for name, formula in pairs:
            with self.at(*place, *[name] * is_table):
                if not isinstance(formula, str):
                    raise ApneaRiskError(f"The formula of {name} must be text, in quotes.")
                if plain_name(name) in found:
                    raise ApneaRiskError(f"{name} is defined twice.")
                found[plain_name(name)] = Formula(formula.strip(), pd.DataFrame(), np.zeros(0, bool)).text
        return found

    def table(self, outer: Mapping[str, Any], key: str) -> dict[str, Any]:
        with self.at(key):
            if not isinstance(found := outer.get(key, {}), dict):
                raise ApneaRiskError(f"Write [{key}] on a line of its own, with its keys under it.")
            return found
        return {}

    def line(self, table: Mapping[str, Any], key: str, *place: str | int) -> str | None:
        if key not in table:
            return None
        with self.at(*place, key):
            text = " ".join(table[key].split()) if isinstance(table[key], str) else ""
            if not (0 < len(text) <= _LONGEST_LINE and text.isprintable()):
                raise ApneaRiskError(f"{key} must be a text of 1 to {_LONGEST_LINE} printable characters, in quotes.")
            return text
        return None


def _applies(kind: str, key: str, value: object) -> bool:
    """A default goes only to the steps that have a use for it."""
    option = _OPTIONS[key]
    if option.kinds:
        return option in own_options(kind)
    if key == "adjust":  # the ladder has models of its own, and yet a use for these
        return kind_named(kind).adjusts
    return not Request.from_toml({"kind": kind, key: value}).unused_choices(Question())


def _line_of(text: str, place: Place) -> int:
    """tomllib keeps no lines, so this finds the shortest start of the text that holds the place. 0 if none does."""
    lines = text.split("\n")

    def whole_within(count: int) -> tuple[int, Any]:
        """The most lines, up to `count`, that end outside any value; and their table."""
        while True:
            try:
                return count, tomllib.loads("\n".join(lines[:count]) + "\n")
            except tomllib.TOMLDecodeError:
                count -= 1

    def holds(count: int) -> bool:
        value = whole_within(count)[1]
        try:
            for key in place:
                value = value[key]
        except LookupError:
            return False
        return True

    end = bisect_left(range(len(lines) + 1), True, key=holds)
    return whole_within(end - 1)[0] + 1 if end <= len(lines) else 0
