"""The report's figures for programs, as `rdz report --json` prints them."""

from typing import Any

from fusion.report.history import History
from fusion.report.limits import Limit
from fusion.report.summary import verdict
from rdz.messages import format_time


def figures(history: History) -> dict[str, Any]:
    return {
        "verdict": verdict(history).outcome,
        "limits": {name: _limit(one) for name, one in history.limits.items()},
        "incidents": len(history.incidents),
        "serious_incidents": len(history.serious_incidents),
        "acceptances": len(history.acceptances),
        "gaps": len(history.gaps),
        "software": list(dict.fromkeys(one.content.get("software") for one in history.definitions)),
        "mean_sensors_reporting": history.coverage.mean_reporting,
        "sensors": {
            name: {
                "reporting_share": one.share,
                "silences": one.silences,
                "silent_s": one.silent.seconds,
                "not_real": one.not_real,
            }
            for name, one in history.sensors.items()
        },
        "changes": [
            {"time": format_time(one.time_s), "kind": one.kind.lower(), "name": one.name, "text": one.text}
            for one in history.changes
        ],
        "clock_setbacks": [{"from": format_time(one.from_s), "to": format_time(one.to_s)} for one in history.setbacks],
    }


def _limit(limit: Limit) -> dict[str, Any]:
    """`basis` is the last in the range, and `bases` has each in turn."""
    bases = [
        {
            "since": format_time(one.start_s),
            "basis": one.basis,
            "least_cost_db": one.least_cost_db,
            "most_cost_db": one.most_cost_db,
            "note": one.note,
        }
        for one in limit.bases
    ]
    definitions: list[dict[str, Any]] = []
    for one in limit.definitions:
        stored = one.content.get("limits", {}).get(limit.name)
        if (stored or not one.is_whole) and (not definitions or definitions[-1]["definition"] != stored):
            definitions.append({"since": format_time(one.start_s), "definition": stored})
    return {
        "seconds": limit.seconds,
        "repeated_violation_s": limit.history.repeated_violation_s,
        "undefined_s": limit.undefined.seconds,
        "protected_s": limit.protected.seconds,
        "not_shown_s": limit.not_shown_s,
        "not_shown_share": limit.not_shown_share,
        "least_margin_db": limit.history.least_margin_db,
        "basis": bases[-1]["basis"],
        "bases": bases,
        "definitions": definitions,
    }
