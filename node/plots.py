"""A picture of a recording: its spectrum, and each pilot's delay profile."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from node.receiver.interference import power_spectrum
from node.recordings import RecordingReceiver, usable_segments
from rdz.figures import new_figure, plain, save_figure
from rdz.messages import Reading
from rdz.recording import Recording

_COLUMNS = 3


def plot_recording(path: Path, recording: Recording, receiver: RecordingReceiver, reading: Reading) -> None:
    profiles = receiver.delay_profiles()
    rows = -(-len(profiles) // _COLUMNS)
    figure = new_figure(11, 3.2 + 2.4 * rows)
    grid = figure.add_gridspec(1 + rows, _COLUMNS)
    _draw_spectrum(figure.add_subplot(grid[0, :]), recording, receiver, reading)
    for index, (name, (delays_s, power)) in enumerate(profiles.items()):
        axes = figure.add_subplot(grid[1 + index // _COLUMNS, index % _COLUMNS])
        shown = slice(max(len(power) // 2 - 80, 0), len(power) // 2 + 160)
        axes.plot(1e6 * delays_s[shown], 10 * np.log10(power[shown] + 1e-12), linewidth=0.9)
        axes.set(xlabel="Delay after the strongest path, µs", ylabel="dB", ylim=(-55, 3))
        axes.set_title(f"{plain(name)}: {reading.sources[name].power_db:.1f} dBFS")
        axes.grid(alpha=0.3)
    save_figure(figure, path)


def _draw_spectrum(axes: Axes, recording: Recording, receiver: RecordingReceiver, reading: Reading) -> None:
    frequencies_khz = np.linspace(-0.5, 0.5, 512, endpoint=False) * recording.sample_rate_hz / 1e3
    total, count = np.zeros(len(frequencies_khz)), 0
    segments = usable_segments(recording, receiver)
    for block in (recording.read(one, a, b - a) for one in segments for a, b in receiver.split(one.count)):
        spectrum = power_spectrum(block)
        total += len(block) * np.interp(
            np.arange(len(total)) / len(total), np.arange(len(spectrum)) / len(spectrum), spectrum
        )
        count += len(block)
    per_hertz_db = -10 * np.log10(recording.sample_rate_hz)
    axes.plot(frequencies_khz, 10 * np.log10(total / count + 1e-30) + per_hertz_db, linewidth=0.9, label="All samples")
    if reading.noise_db is not None:
        axes.axhline(reading.noise_db + per_hertz_db, color="black", linestyle=":", label="Noise floor")
    if any(receiver.detunings_hz):
        channels_khz = [-detuning_hz / 1e3 for detuning_hz in receiver.detunings_hz]
        axes.vlines(channels_khz, *axes.get_ylim(), color="gray", linestyle="--", label="Channel")
    axes.set(xlabel="Offset from the recording's centre, kHz", ylabel="dBFS/Hz", title=plain(recording.path.name))
    axes.legend()
    axes.grid(alpha=0.3)
