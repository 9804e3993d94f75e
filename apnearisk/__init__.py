"""Sleep apnoea biomarkers of cardiovascular risk: score a night, or analyse a cohort."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from apnearisk.api.cohort import load_cohort
    from apnearisk.api.night import score
    from apnearisk.api.worklist import cards
    from engine.errors import ApneaRiskError

__all__ = ["ApneaRiskError", "cards", "load_cohort", "score"]
_HOMES = {
    "ApneaRiskError": "engine.errors",
    "cards": "apnearisk.api.worklist",
    "load_cohort": "apnearisk.api.cohort",
    "score": "apnearisk.api.night",
}


def __getattr__(name: str) -> Any:
    """Imported on first use, so that the command starts at once."""
    if name not in _HOMES:
        raise AttributeError(f"module 'apnearisk' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
