"""How to read one table: what its columns, codes and units mean, from options or from a TOML file."""

import json
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from importlib.resources import files
from pathlib import Path
from typing import Any

from engine import limits
from engine.errors import ApneaRiskError, unknown
from engine.readers.text import check_file, decode
from engine.tables.columns import plain_name, standard_name

DAYS_IN = {
    "seconds": 1 / 86400,
    "minutes": 1 / 1440,
    "hours": 1 / 24,
    "days": 1,
    "weeks": 7,
    "months": 365.25 / 12,
    "years": 365.25,
}
SUBJECTS, DIAGNOSES, PAP_NIGHTS = "subjects", "diagnoses", "pap-nights"
CHOICES = {
    "dates": ("day-first", "month-first", "from-1960"),
    "decimal": (".", ","),
    "keep": ("all", "mapped"),
    "read_as": (SUBJECTS, DIAGNOSES, PAP_NIGHTS),
}
_OUTCOME_PARTS = ("time", "unit", "from", "to", "status", "event", "competing")
_OUTCOME_FORM = "NAME:time=COLUMN,unit=months,status=COLUMN,event=VALUE, or with from=COLUMN,to=COLUMN in place of time"
_SHIPPED = ("shhs",)
_SETTINGS = ("sheet", "keep", "dates", "decimal", "encoding", "deaths_known_until")
_SINGLE = {"as": "read_as"} | {name: name for name in _SETTINGS}
_LISTS = ("text", "where", "missing_codes")
_TABLES = ("columns", "values", "units", "any_of", "competing", "outcomes", "diagnoses")


@dataclass(frozen=True)
class OutcomeRule:
    """An outcome from a status column, and either a length of time or two dates."""

    status: str
    event: tuple[str, ...]
    competing: tuple[str, ...] = ()
    time: tuple[str, ...] = ()  # of several columns, the first that is filled counts
    unit: str | None = None  # by default the one that the heading names, else days
    start: str | None = None
    end: tuple[str, ...] = ()  # likewise the first that is filled

    @property
    def parts(self) -> dict[str, Any]:
        """Under the names that the option and a mapping file use."""
        given = (self.time, self.unit, self.start, self.end, self.status, self.event, self.competing)
        return {name: part for name, part in zip(_OUTCOME_PARTS, given, strict=True) if part}

    def as_text(self, name: str) -> str:
        """The value of the option that declares it."""
        parts = (f"{key}={part if isinstance(part, str) else '|'.join(part)}" for key, part in self.parts.items())
        return f"{name}:{','.join(parts)}"


def _outcome_rule(name: str, parts: dict[str, list[str]]) -> OutcomeRule:
    for part in parts:
        if part not in _OUTCOME_PARTS:
            raise unknown("part of an outcome", part, _OUTCOME_PARTS)
    given = {part for part, texts in parts.items() if texts}
    timed_by = given & {"time", "from", "to"}
    if not name or "status" not in given or timed_by not in ({"time"}, {"from", "to"}):
        raise ApneaRiskError(f"The outcome {name!r} is not complete; write it as {_OUTCOME_FORM}.")
    for part in ("status", "from", "unit"):
        if len(parts.get(part, ())) > 1:
            raise ApneaRiskError(f"The outcome {name!r} can have only one {part}.")
    unit = parts["unit"][0].lower().removesuffix("s") + "s" if "unit" in given else None
    if unit and unit not in DAYS_IN:
        raise unknown("unit of time", parts["unit"][0], DAYS_IN)
    return OutcomeRule(
        status=parts["status"][0],
        event=tuple(parts.get("event", ())),
        competing=tuple(parts.get("competing", ())),
        time=tuple(parts.get("time", ())),
        unit=unit,
        start=parts["from"][0] if "from" in given else None,
        end=tuple(parts.get("to", ())),
    )


@dataclass(frozen=True)
class Mapping:
    columns: dict[str, list[str]] = field(default_factory=dict)  # theirs to ours; to none drops the column
    values: dict[str, dict[str, str]] = field(default_factory=dict)  # by our column, their code to our value
    units: dict[str, str] = field(default_factory=dict)  # by our column, their unit of time
    any_of: dict[str, list[str]] = field(default_factory=dict)  # our yes/no column, yes if any of theirs is
    competing: dict[str, str] = field(default_factory=dict)  # an event column, and the one whose events compete
    outcomes: dict[str, OutcomeRule] = field(default_factory=dict)
    diagnoses: dict[str, list[str]] = field(default_factory=dict)  # by outcome, its ICD codes in place of ours
    text: list[str] = field(default_factory=list)
    where: list[str] = field(default_factory=list)  # conditions that a row must meet
    missing_codes: list[str] = field(default_factory=list)
    keep: str = "all"
    read_as: str = SUBJECTS
    sheet: str | None = None
    dates: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    deaths_known_until: str | None = None
    required: tuple[str, ...] = ()  # their columns that must be there; one mapping file may serve several tables
    recoded: tuple[str, ...] = ()  # likewise, the columns that an option recodes

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise unknown(f"choice of {name.removeprefix('read_')}", str(getattr(self, name)), choices)
        for unit in self.units.values():
            if unit not in DAYS_IN:
                raise unknown("unit of time", unit, DAYS_IN)
        if self.deaths_known_until is not None:
            _check_past_date(self.deaths_known_until)

    def with_options(
        self,
        renames: Sequence[str] = (),
        recodes: Sequence[str] = (),
        *,
        outcomes: Sequence[str] = (),
        where: Sequence[str] = (),
        missing_codes: Sequence[str] = (),
        **choices: str | None,
    ) -> "Mapping":
        """Each argument is written as on the command line, and wins over what the mapping already says."""
        columns = dict(map(_renaming, renames))
        recodings = [_recoding(text) for text in recodes]
        values = dict(self.values)
        for name, codes in recodings:
            values[name] = values.get(name, {}) | codes
        given: dict[str, Any] = {name: choice for name, choice in choices.items() if choice}
        return replace(
            self,
            columns=self.columns | columns,
            values=values,
            outcomes=self.outcomes | dict(map(_outcome, outcomes)),
            where=[*self.where, *where],
            missing_codes=[*self.missing_codes, *missing_codes],
            required=tuple(columns),
            recoded=tuple(name for name, _ in recodings),
            **given,
        )


def _our_names(ours: str | list[str]) -> list[str]:
    return [standard_name(name) for name in ([ours] if isinstance(ours, str) else ours) if plain_name(name)]


def _code_table(codes: dict[str, Any]) -> dict[str, str]:
    return {code.strip().casefold(): str(value).strip() for code, value in codes.items()}


def _renaming(text: str) -> tuple[str, list[str]]:
    theirs, sign, ours = text.rpartition("=")
    if not sign:
        raise ApneaRiskError(f"{text!r} is no renaming; write it as THEIRS=OURS.")
    return plain_name(theirs), _our_names(ours)


def _recoding(text: str) -> tuple[str, dict[str, str]]:
    name, _, codes = text.partition(":")
    pairs = [pair.partition("=") for pair in codes.split(",")]
    if not all(sign for _, sign, _ in pairs):
        raise ApneaRiskError(f"{text!r} is no recoding; write it as sex:1=male,2=female.")
    return standard_name(name), _code_table({code: value for code, _, value in pairs})


def _outcome(text: str) -> tuple[str, OutcomeRule]:
    name, _, rest = text.partition(":")
    parts: dict[str, list[str]] = {}
    for part in re.split(r",(?=\s*\w+\s*=)", rest):  # any other comma belongs to a heading or a value
        key, sign, given = part.partition("=")
        if not sign or "=" in name:
            raise ApneaRiskError(f"{text!r} is no outcome; write it as {_OUTCOME_FORM}.")
        parts.setdefault(key.strip().lower(), []).extend(value.strip() for value in given.split("|") if value.strip())
    return plain_name(name), _outcome_rule(plain_name(name), parts)


def _check_past_date(text: str) -> None:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise ApneaRiskError(f"Write the date until which deaths are known as YYYY-MM-DD, not {text!r}.") from None
    if day > date.today():
        raise ApneaRiskError(f"Deaths cannot be known until {text}, which is in the future.")


def read_mapping(source: str | Path) -> Mapping:
    """From a TOML file, or one that ships with the product, by its name."""
    path = Path(source)
    if str(source) in _SHIPPED and not path.is_file():
        text = (files(__package__) / f"{source}.toml").read_text("utf-8")
    else:
        check_file(path, limits.MEGABYTE)
        text = decode(path.read_bytes())
    try:
        return _from_parts(tomllib.loads(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ApneaRiskError(f"{path.name} is not valid TOML: {error}.") from None
    except (AttributeError, TypeError):
        raise ApneaRiskError(f"A part of {path.name} has the wrong form; see the manual's page on tables.") from None


def _from_parts(found: dict[str, Any]) -> Mapping:
    parts = [*_SINGLE, *_LISTS, *_TABLES]
    for name in found:
        if name not in parts:
            raise unknown("part of a mapping", name, parts)

    def entries(part: str) -> Any:
        return found.get(part, {}).items()

    single: dict[str, Any] = {field: str(found[name]) for name, field in _SINGLE.items() if name in found}
    return Mapping(
        columns={plain_name(theirs): _our_names(ours) for theirs, ours in entries("columns")},
        values={standard_name(name): _code_table(codes) for name, codes in entries("values")},
        units={standard_name(name): str(unit) for name, unit in entries("units")},
        any_of={standard_name(name): [plain_name(flag) for flag in _texts(flags)] for name, flags in entries("any_of")},
        competing={standard_name(name): standard_name(rival) for name, rival in entries("competing")},
        outcomes={
            plain_name(name): _outcome_rule(name, {part: _texts(given) for part, given in rule.items()})
            for name, rule in entries("outcomes")
        },
        diagnoses={plain_name(name): _texts(codes) for name, codes in entries("diagnoses")},
        text=_our_names(found.get("text", [])),
        where=_texts(found.get("where", [])),
        missing_codes=_texts(found.get("missing_codes", [])),
        **single,
    )


def _texts(given: object) -> list[str]:
    """A list, in place of which its only item may be given."""
    return [str(item).strip() for item in (given if isinstance(given, list) else [given])]


def mapping_text(mapping: Mapping) -> str:
    """A file that `read_mapping` reads back as the same rules."""
    columns = {theirs: ours if len(ours) > 1 else "".join(ours) for theirs, ours in mapping.columns.items()}
    return toml_text([settings_lines(mapping), _section_lines("columns", columns), *rule_sections(mapping)])


def toml_text(sections: list[list[str]]) -> str:
    return "\n\n".join("\n".join(lines) for lines in sections if lines) + "\n"


def settings_lines(mapping: Mapping) -> list[str]:
    """The settings that differ from the defaults. In TOML they must come before any section."""
    fields, usual = _SINGLE | {name: name for name in _LISTS}, vars(Mapping())
    return [entry(name, vars(mapping)[field]) for name, field in fields.items() if vars(mapping)[field] != usual[field]]


def rule_sections(mapping: Mapping) -> list[list[str]]:
    """Every section but the columns."""
    sections = [_section_lines(f"values.{_key(name)}", codes) for name, codes in mapping.values.items()]
    sections += [outcome_lines(name, rule) for name, rule in mapping.outcomes.items()]
    sections += [_section_lines(part, getattr(mapping, part)) for part in ("units", "any_of", "competing", "diagnoses")]
    return sections


def outcome_lines(name: str, rule: OutcomeRule) -> list[str]:
    return _section_lines(f"outcomes.{_key(name)}", rule.parts)


def _section_lines(title: str, entries: dict[str, Any]) -> list[str]:
    return [f"[{title}]", *(entry(name, value) for name, value in entries.items())] if entries else []


def entry(name: str, value: object) -> str:
    return f"{_key(name)} = {_literal(value)}"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_]+", name) else _literal(name)


def _literal(value: object) -> str:
    """JSON's strings and lists are also TOML's, but for the delete character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
