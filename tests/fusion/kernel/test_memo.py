"""Remembered answers."""

import numpy as np

from fusion.kernel.memo import memoized


def test_equal_arrays_are_worked_on_once_however_they_are_nested():
    calls = []
    ask = memoized(lambda *arguments: calls.append(arguments) or len(calls))
    assert [ask(1, {"a": [np.array([2.0, last])]}) for last in (3, 3, 4, 3)] == [1, 1, 2, 1]


def test_an_array_that_is_changed_in_place_gets_a_new_answer():
    total, values = memoized(lambda values: values.sum()), np.array([1.0, 2.0])
    assert total(values) == 3
    values[0] = 5
    assert total(values) == 7
