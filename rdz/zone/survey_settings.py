"""The zone file's `survey` section: a drive test that fusion fits beside the sensors."""

from pathlib import Path
from typing import Any

from pydantic import Field, model_validator

from rdz.zone.document import Section


class SurveySection(Section):
    path: Path
    sigma_db: float = Field(3.0, ge=0, le=100)
    """How far all of its readings together may lie from true dBm."""

    @model_validator(mode="before")
    @classmethod
    def _accept_a_path(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str) else value
