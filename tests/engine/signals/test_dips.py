import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from engine.signals.dips import find_dips
from engine.signals.ensemble import Trace


def dips_of(*values):
    return find_dips(Trace(np.array(values, float)))


def test_onset_nadir_end_and_area_on_paper():
    values = [96, 96, 95, 93, 92, 92, 92, 94, 97, 97]
    dips = dips_of(*values)
    assert (dips.onset_s[0], dips.nadir_s[0], dips.end_s[0], dips.depth[0]) == (1, 5, 8, 4)
    assert dips.areas(Trace(np.array(values, float))) == [1 + 3 + 4 + 4 + 4 + 2]


def test_a_wobble_of_one_point_does_not_split_a_dip():
    assert dips_of(96, 93, 94, 92, 93, 92, 96).depth.tolist() == [4]
    assert dips_of(96, 92, 94, 92, 96).depth.tolist() == [4, 2]


def test_the_onset_is_at_most_two_minutes_back():
    assert dips_of(98, *[95] * 200, 92, 98).depth.tolist() == [3]


def test_a_dip_that_touches_missing_data_is_dropped():
    assert dips_of(96, 96, 92, np.nan, 92, 96, 96, 96, 91, 96).nadir_s.tolist() == [8]
    assert len(dips_of(np.nan, np.nan)) == 0


def minima_by_walking(values):
    """The definition, one sample at a time."""
    found, falling, high, low = [], False, values[0], values[0]
    for value in values:
        high, low = max(high, value), min(low, value)
        if falling and value >= low + 2:
            found.append(low)
            falling, high = False, value
        elif not falling and value <= high - 2:
            falling, low = True, value
    return found


@given(st.lists(st.integers(-3, 3), min_size=1, max_size=100))
def test_the_minima_are_those_of_the_definition(steps):
    values = 500 + np.cumsum(steps)
    assert values[dips_of(*values).nadir_s].tolist() == minima_by_walking(values)
