"""The public recordings and surveys, with the published answers. `docs/benchmarks.md` credits them."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from fusion.links import Links, Sources
from node import Receiver
from node.recordings import blocks_of
from rdz.messages import Reading
from rdz.pilots.families import gold
from rdz.pilots.waveform import Pilot
from rdz.recording import Recording, open_recording
from sim_backend.air import Arrival, random_paths, samples_of

FOLDER = Path(os.environ.get("RDZ_FIELD_DATA", Path(__file__).parents[2] / "shared" / "data"))

GPS_PUBLISHED = {16: (-2568, 44.0), 26: (-610, 47.4), 29: (2206, 44.1), 31: (246, 46.7), 32: (3210, 40.8)}
"""For each PRN, the offset in Hz and C/N0 in dB-Hz."""
LTE_PUBLISHED_DIFFERENCE_DB = 1.9


def recording(name: str) -> Recording:
    return open_recording(next((FOLDER / "recordings" / name).glob("*.sigmf-meta")))


def measured(source: Recording, pilots: dict[str, Pilot], max_offset_hz: float) -> Reading:
    receiver = Receiver(pilots, source.sample_rate_hz, max_offset_hz)
    return receiver.measure_blocks(blocks_of(source, receiver, lambda _: None))


def gps_pilots() -> dict[str, Pilot]:
    return {str(prn): gold(prn, 1.023e6) for prn in range(1, 33)}


def lte_pilots() -> dict[str, Pilot]:
    """The three primary synchronisation signals: one symbol in every 5 ms."""
    pilots, n = {}, np.arange(63)
    for root in (25, 29, 34):
        subcarriers = np.zeros(128, complex)
        subcarriers[n - 31] = np.exp(-1j * np.pi * root * n * (n + 1) / 63) * (n != 31)
        pilots[str(root)] = Pilot.from_samples(np.pad(np.fft.ifft(subcarriers), (0, 9600 - 128)), 1.92e6)
    return pilots


def with_pilots_added(source: Recording, pilots: dict[str, Pilot], powers_db: list[float], seed: int) -> Reading:
    generator, rate_hz = np.random.default_rng(seed), source.sample_rate_hz
    samples = source.read(source.segments[0], 0, source.segments[0].count)
    for pilot, power_db in zip(pilots.values(), powers_db, strict=False):
        drift, paths = generator.uniform(-40e-6, 40e-6), random_paths(generator, generator.uniform(0, pilot.period_s))
        samples += samples_of(Arrival(pilot, power_db, drift * 868e6, drift, paths), len(samples), rate_hz, generator)
    return Receiver(pilots, rate_hz, 45e3).measure(samples)


def drawn_from(links: Links, sources: int, sensors: int, seed: int) -> tuple[Links, Links]:
    """Some random sources, heard at some random sensors and at 200 others."""
    generator, all_sources = np.random.default_rng(seed), links.sources
    chosen = np.sort(generator.choice(len(all_sources.ids), sources, replace=False))
    order = generator.permutation(len(links.sensor_ids))
    links = links.take(np.isin(links.source, chosen))
    kept = Sources(
        tuple(all_sources.ids[i] for i in chosen), all_sources.positions_m[chosen], all_sources.power_dbm[chosen]
    )
    links = replace(links, sources=kept, source=np.searchsorted(chosen, links.source))
    return links.take(np.isin(links.sensor, order[:sensors])), links.take(np.isin(links.sensor, order[sensors:][:200]))
