"""The short cuts for steady pilots and quiet air must notice every change. The truth is the power that was put in."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.scenes import CASES, COUNT, RATE_HZ, Scene, default_pilots
from node import Receiver
from node.receiver.periodicity import find_periodicity
from node.receiver.search import Search
from node.receiver.template import Template
from sim_backend import traffic
from sim_backend.air import Arrival, random_paths, samples_of, white_noise
from sim_backend.impairments import faded, surviving

PILOTS = default_pilots(2)
STEADY = Arrival(PILOTS["t0"], -40, 2100, 11e-6, random_paths(np.random.default_rng(0), 1e-4))
TIME_MS = np.arange(COUNT) / RATE_HZ * 1e3


def sent(generator, count=COUNT, **changes):
    return samples_of(replace(STEADY, **changes), count, RATE_HZ, generator)


def tone(power_db, frequency, phases=0.0):
    return 10 ** (power_db / 20) * np.exp(2j * np.pi * frequency * np.arange(COUNT) + 1j * phases)


@pytest.fixture
def generator():
    return np.random.default_rng(1)


@pytest.fixture(scope="module")
def locked():
    receiver, generator = Receiver(PILOTS, RATE_HZ, 45e3), np.random.default_rng(2)
    for _ in range(2):
        receiver.measure(sent(generator) + white_noise(-50, COUNT, generator))
    return receiver


@pytest.fixture
def read(locked, generator):
    return lambda samples: deepcopy(locked).measure(samples + white_noise(-50, COUNT, generator))


@pytest.mark.parametrize("carriers", [0, tone(-15, 0.21), tone(-15, -0.0007) + tone(-25, 0.33)], ids=["no", "1", "2"])
def test_a_steady_pilot_and_an_absent_one_need_no_search_even_beside_carriers(carriers, read, generator, monkeypatch):
    monkeypatch.setattr(Search, "__init__", lambda *_, **__: pytest.fail("It searched."))
    reading = read(sent(generator, offset_hz=2104, paths=random_paths(generator, 7e-4)) + carriers)
    assert (reading.sources["t0"].power_db, reading.noise_db) == pytest.approx((-40, -50), abs=0.06)
    assert reading.sources["t0"].offset_hz == pytest.approx(2104, abs=0.5)
    assert not reading.sources["t1"].detected
    assert reading.sources["t1"].power_db < -62
    if np.any(carriers):
        assert reading.unexplained_db == pytest.approx(10 * np.log10(np.mean(np.abs(carriers) ** 2)), abs=0.05)


CHANGES = {
    "12 Hz": lambda g: sent(g, offset_hz=2112),
    "one turn in a block": lambda g: sent(g, offset_hz=2100 + RATE_HZ / COUNT),
    "23 Hz": lambda g: sent(g, offset_hz=2123),
    "one line": lambda g: sent(g, offset_hz=2100 + 1 / PILOTS["t0"].period_s),
    "drift": lambda g: sent(g, drift=25e-6),
    "another clock": lambda g: sent(g, drift=-90e-6),
    "phase noise": lambda g: sent(g, linewidth_hz=50),
    "fading": lambda g: faded(STEADY, COUNT, RATE_HZ, g, 30),
    "lost samples": lambda g: sent(g, COUNT + 4096)[surviving(COUNT, 2, g)],
    "a weak carrier": lambda g: sent(g) + tone(-56, 0.1),
    "a noisy carrier": lambda g: sent(g) + tone(-15, 0.1, np.cumsum(g.normal(0, 0.003, COUNT))),
    "a keyed carrier": lambda g: sent(g) + tone(-15, 0.1) * (TIME_MS > 20),
    "LoRa": lambda g: sent(g) + 0.2 * traffic.lora(COUNT, RATE_HZ, g, 250e3),
    "bursts": lambda g: sent(g) + white_noise(-15, COUNT, g) * (TIME_MS % 10 < 2),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_locked_pilot_keeps_its_power_through_a_change(change, read, generator):
    first, second = read(CHANGES[change](generator)).sources.values()
    assert first.detected
    assert abs(first.power_db + 40) < min(0.1 + 3 * first.sigma_db, 1.5)
    assert not second.detected


@pytest.mark.parametrize("power_db", [-60, -40.5, -20])
def test_nothing_of_the_last_power_carries_over(power_db, read, generator):
    assert read(sent(generator, power_db=power_db)).sources["t0"].power_db == pytest.approx(power_db, abs=0.15)


def test_a_locked_pilot_that_becomes_keyed_at_the_same_mean_power_is_read_while_on(read, generator):
    source = read(sent(generator, power_db=-37) * (TIME_MS % 8 < 4)).sources["t0"]
    assert (source.power_db, source.present) == pytest.approx((-37, 0.5), abs=0.06)


def test_a_pilot_that_takes_the_place_of_another_at_the_same_power_is_not_mistaken_for_it(read, generator):
    first, second = read(sent(generator, pilot=PILOTS["t1"])).sources.values()
    assert not first.detected
    assert second.power_db == pytest.approx(-40, abs=0.05)


def test_a_pilot_that_starts_17_db_under_the_noise_is_found_at_once(read, generator):
    source = read(sent(generator) + sent(generator, pilot=PILOTS["t1"], power_db=-67, paths=((0, 1),))).sources["t1"]
    assert source.detected
    assert source.power_db == pytest.approx(-67, abs=0.5)


def test_a_pilot_that_starts_25_db_under_the_noise_is_bounded_and_found_within_16_captures(generator):
    receiver = Receiver({"t0": PILOTS["t0"]}, RATE_HZ, 45e3)
    receiver.measure(white_noise(-15, COUNT, generator))
    for _ in range(16):
        source = receiver.measure(sent(generator) + white_noise(-15, COUNT, generator)).sources["t0"]
        if source.detected:
            break
        assert source.power_db > -40
    assert source.power_db == pytest.approx(-40, abs=1)


@pytest.mark.parametrize("doppler_hz", [0, 330])
def test_the_bound_from_periodicity_holds_whatever_the_drift_and_the_fading(doppler_hz, generator):
    template = Template(PILOTS["t0"], RATE_HZ, 45e3)
    for power_db in np.linspace(-20, -8, 7):
        arrival = replace(STEADY, power_db=power_db, drift=generator.uniform(-150e-6, 150e-6))
        pilot = (
            faded(arrival, COUNT, RATE_HZ, generator, doppler_hz) if doppler_hz else sent(generator, **vars(arrival))
        )
        found = find_periodicity(template, (pilot + white_noise(0, COUNT, generator)).astype(np.complex64))
        assert found.bound > np.mean(np.abs(pilot) ** 2)
        assert found.is_plausible or doppler_hz


def test_a_chance_likeness_between_equal_pilots_does_not_bias_them():
    scene = Scene(CASES["A tone 30 dB over a pilot, and DC"], default_pilots(3, "79-"), seed=79)
    receiver = Receiver(scene.pilots, RATE_HZ, 45e3)
    for _ in range(2):
        powers_db = [source.power_db for source in receiver.measure(scene.capture()).sources.values()]
        assert powers_db == pytest.approx(scene.case.powers_db, abs=0.07)
