"""What the result of every analysis holds."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from engine.cohort.fitting.survival_model import Model
from engine.cohort.head_count import HeadCount
from engine.findings import Finding
from engine.models.estimates import Effect


@dataclass(frozen=True, kw_only=True)
class Result:
    """Its JSON holds its public cached properties too, and no field that its repr leaves out."""

    biomarker: str | None = None
    outcome: str | None = None
    notes: list[Finding] = field(default_factory=list)
    head_count: HeadCount | None = None

    def __post_init__(self) -> None:
        warning = self.head_count.warning if self.head_count else None
        if warning and warning not in self.notes:
            object.__setattr__(self, "notes", [warning, *self.notes])

    @property
    def leading_models(self) -> dict[str, Model]:
        """The Cox models behind the leading estimates, by label, for another program to fit again."""
        return {}


@dataclass(frozen=True, kw_only=True)
class ByCategory(Result):
    categories: str
    cut_points: list[float]
    names: dict[str, str]  # each term or group, as it is shown
    reference: str | None


def covariates_of(effects: Iterable[Effect]) -> list[str]:
    """What any of these models is adjusted for."""
    return list(dict.fromkeys(name for effect in effects for name in effect.adjusted_for))
