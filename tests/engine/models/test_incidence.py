import numpy as np
import pytest

from engine.models.incidence import aalen_johansen


def test_aalen_johansen_on_paper_with_ties():
    """At 1 one of five has the event and one dies; at 2 one of the three left has it: 1/5 + 3/5 · 1/3."""
    assert aalen_johansen(np.array([1.0, 1, 2, 2, 3]), np.array([1, 2, 1, 0, 2])).at(2.5) == pytest.approx(0.4)
