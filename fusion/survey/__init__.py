"""Surveys: a table of readings, turned into links."""

from fusion.survey.options import SurveyOptions, TxPlace
from fusion.survey.reading import Survey, read_readings, read_survey
from fusion.survey.terrain import warn_of_missing_terrain

__all__ = ["Survey", "SurveyOptions", "TxPlace", "read_readings", "read_survey", "warn_of_missing_terrain"]
