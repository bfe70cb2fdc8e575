"""The result of one check."""

from dataclasses import dataclass
from typing import Literal, Self


@dataclass(frozen=True)
class Finding:
    check: str
    result: Literal["ok", "warning", "failed", "skipped"]
    detail: str
    cure: str = ""

    @classmethod
    def of_error(cls, check: str, error: Exception) -> Self:
        """Our errors give the cause in their first sentence, and the cure after it."""
        cause, _, cure = str(error).partition(". ")
        return cls(check, "failed", cause, cure or "Check the radio's cable and power, and try again.")
