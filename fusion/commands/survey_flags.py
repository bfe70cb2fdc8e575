"""The flags that say how to read a log."""

from collections.abc import Sequence
from typing import Annotated

from cyclopts import Parameter

from fusion.survey import SurveyOptions, TxPlace
from rdz.errors import InputError
from rdz.zone.survey_settings import parse_place

TxAtFlag = Annotated[
    str | None,
    Parameter(
        help="For a log of one transmitter, its place: LAT,LON,HEIGHT. The height is in metres above the ground.",
        allow_leading_hyphen=True,
    ),
]
ColumnFlag = Annotated[
    list[str] | None, Parameter(help="Which heading is which column, as in power_db=Level. May be repeated.")
]
OnlyFlag = Annotated[
    list[str] | None, Parameter(help="Read only the rows with this value, as in CellID=7. May be repeated.")
]


def survey_options(tx_at: str | None, column: Sequence[str] | None, only: Sequence[str] | None) -> SurveyOptions:
    try:
        place = None if tx_at is None else parse_place(tx_at)
    except ValueError as error:
        raise InputError(f"--tx-at {error}") from error
    return SurveyOptions(
        tx_at=TxPlace((place.lat, place.lon), place.height_m) if place else None,
        columns=_pairs("--column", column, "power_db=Level"),
        only=_pairs("--only", only, "CellID=7"),
        given_as="flags",
    )


def _pairs(flag: str, texts: Sequence[str] | None, example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts or ():
        key, _, value = (part.strip() for part in text.partition("="))
        if not (key and value):
            raise InputError(f"{flag} {text!r:.60} needs a word on each side of =, as in {flag} {example}.")
        if pairs.setdefault(key, value) != value:
            raise InputError(f"{flag} is given twice for {key!r:.60}. Give it once.")
    return pairs
