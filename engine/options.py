"""An option is declared once, as a field of a frozen dataclass:

    horizon: float = Number.declare("Years at which risk is read.", label="Horizon", metavar="YEARS", default=10.0)

Its flag, Python keyword, key in a file, parameter in a page's address and control are all made from that. This module
and each module that declares options import nothing heavy, so that the command starts at once.
"""

import inspect
import math
import os
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cache
from inspect import Parameter
from numbers import Real
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from engine.errors import ApneaRiskError, unknown
from engine.readers.text import number

PathLike = str | os.PathLike[str]
Declared = TypeVar("Declared")
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Option:
    """One text, or one of `choices`. The subclasses are the other types."""

    help: str
    _: KW_ONLY
    label: str = ""  # of its control; without a label, no page offers it
    metavar: str = ""  # what stands for its value in the command's help
    choices: Mapping[str, str] = field(default_factory=dict)  # each value, and what a control calls it
    check: Callable[[Any], object] | None = None  # raises ApneaRiskError for a value that cannot be used
    kinds: tuple[str, ...] = ()  # the analyses that take it, unless all do
    one_page: bool = False  # a link to another page does not carry it along
    name: str = ""  # the Python keyword; by default the field's name
    key: str = ""  # in a file, in an address and in the flag; by default the keyword
    attribute: str = ""  # `options_of` fills in the field's name
    default: Any = None

    accepts: ClassVar[Any] = str  # from Python
    wanted: ClassVar[str] = "text"
    repeats: ClassVar[bool] = False
    empty: ClassVar[Any] = None  # the default, unless one is declared

    @classmethod
    def declare(cls, about: str, **settings: Any) -> Any:
        """A field of a dataclass that is this option. `settings` are the fields above."""
        option = cls(about, **{"default": cls.empty} | settings)
        return field(default_factory=lambda: copy(option.default), metadata={"option": option})

    @property
    def flag(self) -> str:
        return "--" + self.key.replace("_", "-")

    def read(self, given: object) -> Any:
        """The checked value of what Python or a file gives. A mistake is named, and never read as something else."""
        if given is None and self.default is None:
            return None
        value = self.converted(given)
        if value is None:
            raise ApneaRiskError(f"{self.name} must be {self.wanted}, not {given!r}.")
        if self.choices and value not in self.choices:
            raise unknown(f"choice for {self.name}", value, self.choices)
        if self.check:
            self.check(value)
        return value

    def converted(self, given: object) -> Any:
        """None for what does not fit the type."""
        return given if isinstance(given, str) else None

    def parse(self, texts: Sequence[str]) -> Any:
        """The checked value of what a command or an address holds."""
        return self.read(texts if self.repeats else texts[-1])

    def texts(self, value: Any) -> list[str]:
        """What `parse` reads as this value."""
        return [str(one) for one in value] if self.repeats else [str(value)]


class Switch(Option):
    accepts, wanted, empty = bool, "True or False", False

    def converted(self, given: object) -> bool | None:
        return bool(given) if given in (True, False) else None  # any text would count as true, "no" included

    def parse(self, texts: Sequence[str]) -> Any:
        if texts[-1] not in ("yes", "no"):
            raise ApneaRiskError(f"{self.name} must be yes or no, not {texts[-1]!r}.")
        return self.read(texts[-1] == "yes")

    def texts(self, value: bool) -> list[str]:
        return ["yes" if value else "no"]


class Number(Option):
    accepts, wanted = float, "a number"

    def converted(self, given: object) -> float | None:
        return float(given) if isinstance(given, Real) and math.isfinite(given) else None

    def parse(self, texts: Sequence[str]) -> Any:
        found = number(texts[-1])
        return self.read(texts[-1] if found is None else found)

    def texts(self, value: float) -> list[str]:
        return [repr(value).removesuffix(".0")]


class File(Option):
    """A file or a folder. It is never taken from an address, since a visitor must not name the server's files."""

    accepts, wanted = PathLike, "a path"

    def converted(self, given: object) -> Path | None:
        return Path(given) if isinstance(given, str | os.PathLike) else None


class Texts(Option):
    """A tuple of texts. The flag may be repeated."""

    accepts, wanted, repeats, empty = str | Sequence[str], "text, or a list of texts", True, ()

    def converted(self, given: object) -> tuple[str, ...] | None:
        if given is None:
            return ()
        items = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
        return tuple(map(str, items)) if all(isinstance(item, str) for item in items) else None


@dataclass(frozen=True)
class Pairs(Option):
    """A dictionary of texts. The flag is repeated, with a NAME=VALUE each time."""

    at_last_sign: bool = False  # for names that may themselves hold "="

    accepts, wanted, repeats, empty = Mapping[str, object], "a dictionary", True, dict[str, str]()

    def converted(self, given: object) -> dict[str, str] | None:
        if not isinstance(given, Mapping | None):
            return None
        return {str(name): str(value) for name, value in (given or {}).items()}

    def parse(self, texts: Sequence[str]) -> Any:
        if wrong := [text for text in texts if "=" not in text]:
            raise ApneaRiskError(f"{wrong[0]!r} is not of the form {self.metavar}.")
        pairs = (text.rpartition("=") if self.at_last_sign else text.partition("=") for text in texts)
        return self.read({name.strip(): value.strip() for name, _, value in pairs})

    def texts(self, value: Mapping[str, str]) -> list[str]:
        return [f"{name}={text}" for name, text in dict(value).items()]


def options_of(*classes: Any) -> dict[str, Option]:
    """The options that these dataclasses declare, by their keywords."""
    return {option.name: option for declaring in classes for option in _declared_by(declaring)}


@cache
def _declared_by(declaring: Any) -> list[Option]:
    found = []
    for one in fields(declaring):
        if option := one.metadata.get("option"):
            name = option.name or one.name
            found.append(replace(option, name=name, key=option.key or name.rstrip("_"), attribute=one.name))
    return found


def made(declaring: type[Declared], keywords: Mapping[str, object], **others: Any) -> Declared:
    """The dataclass, from those of the keywords that it declares, checked. `others` are fields that are no options."""
    options = options_of(declaring)
    values = {options[name].attribute: options[name].read(given) for name, given in keywords.items() if name in options}
    return declaring(**values, **others)


def chosen(*values: Any) -> list[tuple[Option, Any]]:
    """Each option of these dataclasses that does not have its default, with its value."""
    held = [(option, getattr(one, option.attribute)) for one in values for option in options_of(type(one)).values()]
    return [(one, value) for one, value in held if value != one.default and not (one.repeats and not value)]


def with_keywords(options: Mapping[str, Option]) -> Callable[[Function], Function]:
    """Shows the options in place of a public function's `**keywords`, in its signature and in its docstring."""

    def documented(function: Any) -> Any:
        keywords, lines = [], [inspect.cleandoc(function.__doc__ or ""), "", "Keywords:"]
        for name, option in options.items():
            accepts = option.accepts | None if option.default is None else option.accepts
            keywords.append(Parameter(name, Parameter.KEYWORD_ONLY, default=option.default, annotation=accepts))
            form = "|".join(option.choices) or option.metavar
            line = f"{name} ({form}): {option.help}" if form else f"{name}: {option.help}"
            lines.append(textwrap.fill(line, 100, initial_indent="    ", subsequent_indent="        "))
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        function.__signature__, function.__doc__ = signature.replace(parameters=own + keywords), "\n".join(lines)
        return function

    return documented
