"""One limit over time, as a picture for the report."""

import io
from zoneinfo import ZoneInfo

import numpy as np
from matplotlib import dates

from fusion.report.history import History
from fusion.report.limits import BUCKETS, STATES, Limit
from rdz.figures import new_figure

COLOURS = {
    "ok": "#009e73",
    "warning": "#e69f00",
    "unmonitored": "#cfcfcf",
    "unknown": "#7f7f7f",
    "violation": "#d55e00",
}
"""The colour of each state, from the least severe to the most."""
_POWER = "#0072b2"


def chart_png(history: History, limit: Limit, timezone: ZoneInfo) -> bytes:
    figure, peaks = new_figure(10, 2.5), limit.history.peaks
    axes, strip = figure.subplots(2, sharex=True, height_ratios=(12, 1))
    edges_s, step_s = np.linspace(history.start_s, history.end_s, BUCKETS + 1, retstep=True)
    edges = (1e6 * edges_s).astype("datetime64[us]")
    # Each part takes the colour of the gravest state in it, so that no short incident is lost between pixels.
    gravity, known = np.zeros(BUCKETS, int), np.zeros(BUCKETS, bool)
    for stretch in limit.history.stretches:
        state, first, end = stretch.state, stretch.start_s - history.start_s, stretch.end_s - history.start_s
        part = slice(int(first / step_s), int(np.ceil(end / step_s)))
        gravity[part] = np.maximum(gravity[part], list(COLOURS).index(state))
        known[part] |= state in STATES[:3]
    is_between_periods = np.isnan(peaks[:, 0]) & known & (step_s < history.hold_s)
    power_dbm, upper_dbm, limit_dbm = peaks[np.maximum.accumulate(np.arange(BUCKETS) * ~is_between_periods)].T
    band = {"color": _POWER, "alpha": 0.25, "lw": 0, "label": "Up to the upper estimate"}
    axes.fill_between(edges[:-1], power_dbm, upper_dbm, step="post", **band)
    axes.step(edges[:-1], power_dbm, where="post", color=_POWER, label="Median")
    axes.step(edges[:-1], limit_dbm, where="post", color=COLOURS["violation"], linestyle="--", label="Limit")
    axes.set_ylabel("dBm")
    axes.grid(alpha=0.3)
    axes.legend(ncols=3, frameon=False, loc="lower left", bbox_to_anchor=(0, 0.98))
    for rank, colour in enumerate(COLOURS.values()):
        strip.fill_between(edges, np.append(gravity == rank, False), step="post", color=colour, lw=0)
    strip.set(yticks=[0.5], yticklabels=["State"], xlim=edges[[0, -1]], ylim=(0, 1))
    locator = dates.AutoDateLocator(timezone)  # type: ignore[no-untyped-call]
    formatter = dates.ConciseDateFormatter(locator, timezone)  # type: ignore[no-untyped-call]
    strip.xaxis.set(major_locator=locator, major_formatter=formatter)
    figure.savefig(picture := io.BytesIO(), format="png", dpi=130)
    return picture.getvalue()
