"""What the engine has to say beside its numbers: notes, warnings, and the reasons why a number is missing.

A finding holds facts. It names an option as `Use("channel", {"spo2": "LABEL"})`, and the command, Python and the page
each spell that in their own way. Code decides by a finding's `kind` and `values`, never by its sentence.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from string import Formatter
from typing import Any, Literal, Self

Severity = Literal["note", "warning", "doubt", "unusable"]  # from mild to grave


@dataclass(frozen=True)
class Use:
    """An option that the user can give, by its Python keyword. The value is an example, or None to name it only."""

    option: str
    value: Any = None


Spelling = Callable[[Use], str]


def as_keyword(use: Use) -> str:
    return f"{use.option}=" + ("" if use.value is None else repr(use.value))


@dataclass(frozen=True, init=False)
class Finding:
    """`template` is a literal sentence with a `{name}` for each value, so that users' text stays text.

    A value is a number, a text, a `Use`, another finding, or a list of these, which is worded with spaces between.
    """

    kind: str
    template: str
    severity: Severity
    values: dict[str, Any]

    def __init__(self, kind: str, template: str, /, severity: Severity = "note", **values: Any) -> None:
        vars(self).update(kind=kind, template=template, severity=severity, values=values)

    def __hash__(self) -> int:
        return hash((self.kind, self.template))

    @property
    def remedy(self) -> Use | None:
        """The first option that the finding names."""
        named = (self.values[name] for _, name, _, _ in Formatter().parse(self.template) if name)
        return next((use for value in named for use in _uses(value)), None)

    def after(self, words: str) -> "Finding":
        """The same finding, led by some words, such as the name of the cohort that it is about."""
        return Finding(self.kind, "{words} {finding}", self.severity, words=words, finding=self)

    def but(self, **values: Any) -> "Finding":
        """With some of its values changed."""
        return Finding(self.kind, self.template, self.severity, **self.values | values)

    def worded(self, spell: Spelling) -> str:
        return self.template.format_map({name: _worded(value, spell) for name, value in self.values.items()})

    def __str__(self) -> str:
        return self._sentence

    @cached_property
    def _sentence(self) -> str:
        """Kept, since one finding is often the reason for dozens of missing biomarkers."""
        return self.worded(as_keyword)

    def stored(self) -> dict[str, Any]:
        """As JSON values, from which `restored` makes the same finding."""
        values = {name: _stored(value) for name, value in self.values.items()}
        return {"kind": self.kind, "template": self.template, "severity": self.severity, "values": values}

    @classmethod
    def restored(cls, stored: dict[str, Any] | str, kind: str = "stored", severity: Severity = "note") -> Self:
        """Warehouses of formats 1 and 2 hold a sentence alone, which takes the given kind and severity."""
        if isinstance(stored, str):
            return cls(kind, "{text}", severity, text=stored)
        values = {name: _restored(value) for name, value in stored["values"].items()}
        return cls(stored["kind"], stored["template"], stored["severity"], **values)


def _uses(value: Any) -> Iterator[Use]:
    if isinstance(value, list):
        yield from (use for item in value for use in _uses(item))
    elif use := value.remedy if isinstance(value, Finding) else isinstance(value, Use) and value:
        yield use


def _worded(value: Any, spell: Spelling) -> Any:
    if isinstance(value, Finding):
        return value.worded(spell)
    if isinstance(value, list):
        return " ".join(str(_worded(item, spell)) for item in value)
    return spell(value) if isinstance(value, Use) else value


def _stored(value: Any) -> Any:
    if isinstance(value, Finding):
        return value.stored()
    if isinstance(value, Use):
        return vars(value)
    if isinstance(value, list):
        return [_stored(item) for item in value]
    return value.item() if hasattr(value, "item") else value  # NumPy's numbers are no JSON


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        return Use(**value) if "option" in value else Finding.restored(value)
    return [_restored(item) for item in value] if isinstance(value, list) else value
