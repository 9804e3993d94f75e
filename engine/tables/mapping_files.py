"""A mapping as a TOML file, read and written."""

import json
import re
import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Any

from engine import limits
from engine.errors import ApneaRiskError, unknown
from engine.readers.text import check_file, decode
from engine.tables.columns import plain_name, standard_name
from engine.tables.mapping import Mapping, OutcomeRule, code_table, our_names, outcome_rule

_SHIPPED = ("shhs",)
_SINGLE = {"as": "read_as"} | {
    name: name for name in ("sheet", "keep", "dates", "decimal", "encoding", "deaths_known_until")
}
_LISTS = ("text", "where", "missing_codes")
_TABLES = ("columns", "values", "units", "any_of", "competing", "outcomes", "diagnoses")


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
        columns={plain_name(theirs): our_names(ours) for theirs, ours in entries("columns")},
        values={standard_name(name): code_table(codes) for name, codes in entries("values")},
        units={standard_name(name): str(unit) for name, unit in entries("units")},
        any_of={standard_name(name): [plain_name(flag) for flag in _texts(flags)] for name, flags in entries("any_of")},
        competing={standard_name(name): standard_name(rival) for name, rival in entries("competing")},
        outcomes={
            plain_name(name): outcome_rule(name, {part: _texts(given) for part, given in rule.items()})
            for name, rule in entries("outcomes")
        },
        diagnoses={plain_name(name): _texts(codes) for name, codes in entries("diagnoses")},
        text=our_names(found.get("text", [])),
        where=_texts(found.get("where", [])),
        missing_codes=_texts(found.get("missing_codes", [])),
        **single,
    )


def _texts(given: object) -> list[str]:
    """A list, in place of which its only item may be given."""
    return [str(item).strip() for item in (given if isinstance(given, list) else [given])]


def mapping_text(mapping: Mapping) -> str:
    """A file that `read_mapping` reads back as the same rules."""
    sections = [settings_lines(mapping)]
    columns = {theirs: ours if len(ours) > 1 else "".join(ours) for theirs, ours in mapping.columns.items()}
    sections.append(section_lines("columns", columns))
    return "\n\n".join("\n".join(lines) for lines in sections + rule_sections(mapping) if lines) + "\n"


def settings_lines(mapping: Mapping) -> list[str]:
    """The settings that differ from the defaults. In TOML they must come before any section."""
    settings = {name: getattr(mapping, field) for name, field in (_SINGLE | {name: name for name in _LISTS}).items()}
    return [
        entry(name, value) for name, value in settings.items() if value != getattr(Mapping(), _SINGLE.get(name, name))
    ]


def rule_sections(mapping: Mapping) -> list[list[str]]:
    """Every section but the columns."""
    sections = [section_lines(f"values.{_key(name)}", codes) for name, codes in mapping.values.items()]
    sections += [outcome_lines(name, rule) for name, rule in mapping.outcomes.items()]
    sections += [section_lines(part, getattr(mapping, part)) for part in ("units", "any_of", "competing", "diagnoses")]
    return sections


def outcome_lines(name: str, rule: OutcomeRule) -> list[str]:
    return section_lines(f"outcomes.{_key(name)}", rule.parts)


def section_lines(title: str, entries: dict[str, Any]) -> list[str]:
    return [f"[{title}]", *(entry(name, value) for name, value in entries.items())] if entries else []


def entry(name: str, value: object) -> str:
    return f"{_key(name)} = {_literal(value)}"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_]+", name) else _literal(name)


def _literal(value: object) -> str:
    """JSON's strings and lists are also TOML's, but for the delete character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
