"""Remembering the last answers of a pure function. In steady air, one decision asks what the one before it did."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Key(tuple[Any, ...]):
    arguments: tuple[Any, ...]


def memoized(function: _Function) -> _Function:
    """Arrays count by their values. Callers must not change what they get."""
    answer = lru_cache(16)(lambda key: function(*key.arguments))

    @wraps(function)
    def recall(*arguments: Any) -> Any:
        key = _Key(_frozen(arguments))
        key.arguments = arguments
        return answer(key)

    return cast(_Function, recall)


def _frozen(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tobytes()
    value = [*value.items()] if isinstance(value, dict) else value
    return tuple(map(_frozen, value)) if isinstance(value, (tuple, list)) else value
