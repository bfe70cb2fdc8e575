"""The compliance report, as one HTML page that needs nothing else."""

import base64
import time
from datetime import datetime
from functools import partial
from importlib.metadata import version
from zoneinfo import ZoneInfo

from jinja2 import Environment, PackageLoader, StrictUndefined

from fusion.report import summary
from fusion.report.chart import COLOURS, chart_png
from fusion.report.history import History
from fusion.report.site_map import SiteMap
from fusion.report.tables.equipment import EquipmentTables
from fusion.report.tables.events import EventTables
from fusion.report.tables.limits import LimitTables
from fusion.report.wording import NOT_RECORDED, counted, duration, in_turn

_STATE_OF_OUTCOME = {"violation": "violation", "incidents": "warning", "kept": "ok"}


def render(history: History, timezone: ZoneInfo) -> str:
    environment = Environment(
        loader=PackageLoader("fusion.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(counted=counted, duration=duration, in_turn=in_turn, png_address=_png_address)
    verdict = summary.verdict(history)
    return environment.get_template("report.html").render(
        history=history,
        summary=summary,
        verdict=verdict,
        verdict_colour=COLOURS[_STATE_OF_OUTCOME.get(verdict.outcome, "unknown")],
        colours=COLOURS,
        limit_tables=LimitTables(history, timezone),
        events=EventTables(history, timezone),
        equipment=EquipmentTables(history, timezone),
        site_map=partial(SiteMap, history),
        chart_png=partial(chart_png, history, timezone=timezone),
        timezone=timezone.key,
        written=f"{datetime.fromtimestamp(time.time(), timezone):%Y-%m-%d %H:%M}",
        version=version("rdz-sensing"),
        not_recorded=NOT_RECORDED,
    )


def _png_address(picture: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(picture).decode()}"
