"""Checking what Python's users pass, so that a mistake is named and never read as something else."""

from collections.abc import Iterable

from engine.errors import ApneaRiskError


def require(name: str, value: object, fits: bool, wanted: str) -> None:
    if not fits:
        raise ApneaRiskError(f"{name} must be {wanted}, not {value!r}.")


def flag(name: str, value: object) -> bool:
    """Any text would count as true, "no" included."""
    require(name, value, value in (True, False), "True or False")
    return bool(value)


def texts(name: str, value: object) -> tuple[str, ...]:
    """None, one text or several."""
    if value is None:
        return ()
    found = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    require(name, value, all(isinstance(text, str) for text in found), "text, or a list of texts")
    return tuple(map(str, found))
