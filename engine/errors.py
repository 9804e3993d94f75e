"""The errors that a user can cause, each with a message fit to show as it is."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any

from engine.findings import Finding


class ApneaRiskError(Exception):
    """Input that cannot be used. The message names the cause and, where there is one, the remedy.

    With `values`, the message is a finding's template. That is how an error names an option, or holds another error.
    """

    def __init__(self, message: str | Finding = "", /, **values: Any) -> None:
        if isinstance(message, str):
            message = Finding("refused", message, **values) if values else Finding("refused", "{text}", text=message)
        super().__init__(message)
        self.finding = message


class NotComputable(ApneaRiskError):
    """The input is sound but does not allow this result. The message is the reason."""


def lacking(kind: str, template: str, /, **values: Any) -> NotComputable:
    """The error whose reason is a finding of this kind."""
    return NotComputable(Finding(kind, template, **values))


def unknown(what: str, name: str, known: Iterable[str]) -> ApneaRiskError:
    """The error for a mistyped name, with the nearest names."""
    names = list(known)
    nearest = get_close_matches(name, names, n=3, cutoff=0.5)
    if nearest:
        return ApneaRiskError(f"There is no {what} {name!r}; the nearest: {', '.join(nearest)}.")
    return ApneaRiskError(f"There is no {what} {name!r}" + (f"; choose from {listed(names)}." if names else "."))


def listed(names: Iterable[object], most: int = 12) -> str:
    texts = [str(name) for name in names]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def and_list(texts: Sequence[str]) -> str:
    return texts[0] if len(texts) == 1 else f"{', '.join(texts[:-1])} and {texts[-1]}"
