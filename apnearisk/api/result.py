"""An analysis as Python's users get it: plain values, and none of the engine's types."""

from typing import TYPE_CHECKING, Any

from apnearisk.api.analyses import Answer
from apnearisk.api.json_values import plain
from engine.errors import NotComputable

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
        from apnearisk.blocks import Figure
        from apnearisk.views import views_of

        for view in views_of(self._answer.request.kind).values():
            for block in view(self._answer.result):
                if isinstance(block, Figure):
                    return block.standalone(simulated=self._answer.simulated)
        raise NotComputable("This result has no chart; see to_dict().")

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        context = self._answer.context
        return context[name] if name in context else plain(getattr(self._answer.result, name))

    def __repr__(self) -> str:
        answer = self._answer
        return f"<{answer.request.kind} of {answer.cohort}{' (simulated)' * answer.simulated}; see to_dict()>"
