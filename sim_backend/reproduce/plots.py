"""The experiments' figures, each drawn from the rows of its table."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rdz.figures import new_figure
from sim_backend.reproduce.experiments import ANGLES_DEG, GUARDS_M, PARAMETERS, RADII_M, Row

_STYLES: dict[str, dict[str, Any]] = {
    "pathloss": {"color": "#777777", "marker": "s"},
    "paper": {"color": "#d55e00", "marker": "^"},
    "joint": {"color": "#0072b2", "marker": "o"},
    "oracle": {"color": "black", "linestyle": "--"},
}
_ANGLE = "Angle between sensors, degrees"


def power_at_sensors(rows: list[Row]) -> Figure:
    figure, titles = new_figure(12, 4.6), {"power_dbm": "every sensor", "loudest_dbm": "its loudest sensor"}
    for axes, (name, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        for guard_m in GUARDS_M:
            powers_dbm, percentiles = _columns(rows, (name, "percentile"), guard_m=guard_m)
            axes.plot(powers_dbm, percentiles, label=f"Guard of {guard_m} m: 90% under {powers_dbm[89]:.1f} dBm")
        axes.axhline(90, color="grey", linestyle=":")
        _finish(axes, f"One transmitter at {title}, at 500 m radius", "Power, dBm", "Share under it, %")
    return figure


def spacing(rows: list[Row]) -> Figure:
    axes = (figure := new_figure(7, 4.6)).subplots()
    for angle_deg in ANGLES_DEG:
        axes.plot(*_columns(rows, ("radius_m", "spacing_m"), angle_deg=angle_deg), label=f"{angle_deg}°")
    axes.axhline(100, color="grey", linestyle=":", label="Correlation distance")
    _finish(axes, "Distance between neighbouring sensors", "Radius, m", "Spacing, m")
    return figure


def rmse_by_angle(rows: list[Row]) -> Figure:
    figure = new_figure(11, 4.6)
    for axes, radius_m in zip(figure.subplots(1, 2, sharey=True), RADII_M, strict=True):
        _bands(axes, rows, "angle_deg", "rmse_db", radius_m=radius_m)
        _finish(axes, f"On the boundary, at {radius_m} m radius, with 95% intervals", _ANGLE, "RMSE, dB")
    return figure


def parameter_errors(rows: list[Row]) -> Figure:
    figure = new_figure(15, 7.5)
    for panels, radius_m in zip(figure.subplots(2, len(PARAMETERS), sharey="col"), RADII_M, strict=True):
        for axes, name, title in zip(panels, PARAMETERS, ("Exponent", "Correlation distance", "A", "B"), strict=True):
            _bands(axes, rows, "angle_deg", "nrmse", radius_m=radius_m, parameter=name)
            _finish(axes, f"{title}, at {radius_m} m radius", _ANGLE, "RMS error over the true value")
    return figure


def outside(rows: list[Row]) -> Figure:
    errors, coverage = (figure := new_figure(11, 4.6)).subplots(1, 2)
    _bands(errors, rows, "outside_m", "rmse_db")
    _finish(errors, "36 sensors at 500 m radius", "Distance outside the boundary, m", "RMSE, dB")
    _bands(coverage, [row for row in rows if "coverage" in row], "outside_m", "coverage")
    coverage.axhline(0.9, color="black", linestyle="--", label="as stated")
    _finish(coverage, "Are the 90% intervals honest?", "Distance outside the boundary, m", "Share of true values held")
    return figure


def _columns(rows: list[Row], names: tuple[str, ...], **wanted: object) -> np.ndarray:
    return np.array([[row[name] for name in names] for row in rows if wanted.items() <= row.items()], float).T


def _bands(axes: Axes, rows: list[Row], across: str, name: str, **wanted: object) -> None:
    for method, style in _STYLES.items():
        columns = _columns(rows, (across, name, f"{name}_low", f"{name}_high"), method=method, **wanted)
        if columns.size:
            axes.plot(*columns[:2], label=method, markersize=4, **style)
            axes.fill_between(columns[0], columns[2], columns[3], color=style["color"], alpha=0.15, linewidth=0)


def _finish(axes: Axes, title: str, across: str, up: str) -> None:
    axes.set(title=title, xlabel=across, ylabel=up)
    axes.grid(alpha=0.3)
    axes.legend()
