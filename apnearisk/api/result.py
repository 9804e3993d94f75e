"""An analysis as Python's users get it: plain values, and none of the engine's types."""

from typing import TYPE_CHECKING, Any

from apnearisk.api.analyses import Answer
from apnearisk.api.json_values import plain
from apnearisk.api.outputs import main_chart
from apnearisk.wording import cohort_named
from engine.findings import as_keyword

if TYPE_CHECKING:
    from apnearisk.blocks import Chart


class Analysis:
    """A result. Each key of `to_dict()` is also an attribute, and is worked out only when it is asked for."""

    def __init__(self, answer: Answer) -> None:
        self._answer = answer

    def to_dict(self) -> dict[str, Any]:
        """What `apnearisk analyze --json` prints."""
        return self._answer.to_dict()

    def chart(self) -> "Chart":
        """The main figure, as an Altair chart."""
        return main_chart(self._answer)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        context = self._answer.context
        return context[name] if name in context else plain(getattr(self._answer.result, name), as_keyword)

    def __repr__(self) -> str:
        answer = self._answer
        return f"<{answer.request.kind} of {cohort_named(answer.cohort, answer.simulated)}; see to_dict()>"
