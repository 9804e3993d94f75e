"""How to read one table: what its columns, codes and units mean."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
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
_SHIPPED = ("shhs",)
_CHOICES = {"dates": ("day-first", "month-first"), "decimal": (".", ","), "keep": ("all", "mapped")}


@dataclass(frozen=True)
class Mapping:
    columns: dict[str, list[str]] = field(default_factory=dict)  # theirs to ours; to none drops the column
    values: dict[str, dict[str, str]] = field(default_factory=dict)  # by our column, their code to our value
    units: dict[str, str] = field(default_factory=dict)  # by our column, their unit of time
    any_of: dict[str, list[str]] = field(default_factory=dict)  # our yes/no column, yes if any of theirs is
    competing: dict[str, str] = field(default_factory=dict)  # an event column, and the one whose events compete
    text: list[str] = field(default_factory=list)
    keep: str = "all"
    dates: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    required: tuple[str, ...] = ()  # their columns that must be there; one mapping file may serve several tables
    recoded: tuple[str, ...] = ()  # likewise, the columns that an option recodes

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise unknown(f"choice of {name}", str(getattr(self, name)), choices)
        for unit in self.units.values():
            if unit not in DAYS_IN:
                raise unknown("unit of time", unit, DAYS_IN)

    def with_options(
        self, renames: Sequence[str] = (), recodes: Sequence[str] = (), **choices: str | None
    ) -> "Mapping":
        """Renames read THEIRS=OURS, recodes COLUMN:CODE=VALUE,CODE=VALUE."""
        columns, values, recoded = {}, dict(self.values), []
        for text in renames:
            theirs, sign, ours = text.rpartition("=")
            if not sign:
                raise ApneaRiskError(f"{text!r} is no renaming; write it as THEIRS=OURS.")
            columns[plain_name(theirs)] = _targets(ours)
        for text in recodes:
            name, _, codes = text.partition(":")
            pairs = [pair.partition("=") for pair in codes.split(",")]
            if not all(sign for _, sign, _ in pairs):
                raise ApneaRiskError(f"{text!r} is no recoding; write it as sex:1=male,2=female.")
            recoded.append(name := standard_name(name))
            values[name] = values.get(name, {}) | _codes({a: b for a, _, b in pairs})
        given: dict[str, Any] = {name: choice for name, choice in choices.items() if choice}
        return replace(
            self,
            columns=self.columns | columns,
            values=values,
            required=tuple(columns),
            recoded=tuple(recoded),
            **given,
        )


def _targets(ours: str | list[str]) -> list[str]:
    return [standard_name(name) for name in ([ours] if isinstance(ours, str) else ours) if plain_name(name)]


def _codes(codes: dict[str, object]) -> dict[str, str]:
    return {code.strip().casefold(): str(value).strip() for code, value in codes.items()}


def read_mapping(source: str | Path) -> Mapping:
    """From a TOML file, or one that ships with the product, by its name."""
    path = Path(source)
    if str(source) in _SHIPPED and not path.is_file():
        text = (files(__package__) / f"{source}.toml").read_text("utf-8")
    else:
        check_file(path, limits.MEGABYTE)
        text = decode(path.read_bytes())
    try:
        found = tomllib.loads(text)
        parts = [part.name for part in fields(Mapping) if part.name not in ("required", "recoded")]
        if stray := [name for name in found if name not in parts]:
            raise unknown("part of a mapping", stray[0], parts)
        return Mapping(
            columns={plain_name(a): _targets(b) for a, b in found.get("columns", {}).items()},
            values={standard_name(a): _codes(b) for a, b in found.get("values", {}).items()},
            units={standard_name(a): str(b) for a, b in found.get("units", {}).items()},
            any_of={standard_name(a): [plain_name(c) for c in b] for a, b in found.get("any_of", {}).items()},
            competing={standard_name(a): standard_name(b) for a, b in found.get("competing", {}).items()},
            text=_targets(found.get("text", [])),
            **{name: str(found[name]) for name in ("keep", "dates", "decimal", "encoding") if name in found},  # type: ignore[arg-type]
        )
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ApneaRiskError(f"{path.name} is not valid TOML: {error}.") from None
    except (AttributeError, TypeError):
        raise ApneaRiskError(
            f"A part of {path.name} has the wrong form; see the manual's page on your own data."
        ) from None
