"""Recordings that are tuned off the channel, and the cures that the messages about recordings offer."""

import numpy as np
import pytest

from node import Receiver, measure_recording
from node.radios.replay import ReplayRadio, ReplaySettings
from rdz import InputError, load_zone
from sim_backend.air import Arrival, digitize, samples_of, white_noise
from tests.recorders import binary_auxi, stored, wav
from tests.support import write_sigmf

RATE_HZ, CHANNEL_HZ, COUNT = 2.048e6, 915e6, 2**14


@pytest.fixture
def zone(write_zone):
    return write_zone()


def recorded(zone, detuning_hz, power_db=-30, noise_db=-45, dc=0.0):
    """Made at four times the rate and filtered, so that what lies outside the recording is truly gone."""
    generator = np.random.default_rng(0)
    arrival = Arrival(load_zone(zone).pilots["t1"], power_db, 900 - detuning_hz)
    spectrum = np.fft.fft(samples_of(arrival, 4 * COUNT, 4 * RATE_HZ, generator))
    return (
        np.fft.ifft(spectrum[np.r_[: COUNT // 2, -COUNT // 2 : 0]]) / 4 + white_noise(noise_db, COUNT, generator) + dc
    )


def tuned(folder, parts):
    captures = [{"core:sample_start": i * COUNT, "core:frequency": CHANNEL_HZ + off} for i, off in enumerate(parts)]
    return write_sigmf(folder / "a", np.concatenate(list(parts.values())), RATE_HZ, captures)


def assert_clean(reading, name="t1"):
    assert reading.sources[name].power_db == pytest.approx(-30, abs=0.1)
    assert reading.sources[name].offset_hz == pytest.approx(900, abs=5)


def replay(zone, path, **keys):
    return ReplayRadio(ReplaySettings(kind="replay", path=path, **keys), load_zone(zone), "s0")


@pytest.mark.parametrize("detuning_hz", [150e3, -20e3, 500e3, -900e3])
def test_a_recording_off_the_channel_reads_clean_beside_a_strong_dc_spike(zone, tmp_path, caplog, detuning_hz):
    reading = measure_recording(tuned(tmp_path, {detuning_hz: recorded(zone, detuning_hz, dc=0.2)}), zone)
    assert_clean(reading)
    assert reading.unexplained_db is None
    assert ("edge or outside" in caplog.text) == (abs(detuning_hz) > 256e3)


def test_each_capture_is_shifted_by_itself_and_a_far_one_is_skipped(rdz, zone, tmp_path, caplog):
    path = tuned(tmp_path, {off: recorded(zone, off) for off in (150e3, 2.5e6, -200e3, 0)})
    reading = measure_recording(path, zone)
    assert_clean(reading)
    assert reading.sources["t1"].present is None
    assert "skipped 1 captures that are tuned too far" in caplog.text
    rdz("measure", path, "--pilots", zone, "--plot", tmp_path / "a.png")
    assert "shifted to the channel at 915 MHz" in caplog.text


def test_a_recording_that_cannot_hold_the_pilot_is_refused_and_the_cure_for_a_converter_works(rdz, zone, tmp_path):
    path = tuned(tmp_path, {1.2e6: recorded(zone, 0)})
    refusal = rdz.refusal("measure", path, "--pilots", zone)
    assert "outside the recording" in refusal and "give --center-hz as 915e6" in refusal
    sources = rdz.json("measure", path, "--pilots", zone, "--center-hz", "915e6")["sources"]
    assert sources["t1"]["power_db"] == pytest.approx(-30, abs=0.1)


def test_a_bound_is_qualified_until_the_frequency_is_known(zone, tmp_path, caplog):
    (path := tmp_path / "a_2048k.cs16").write_bytes(stored(recorded(zone, 150e3), "i16"))
    assert not measure_recording(path, zone).sources["t1"].detected
    assert "a bound holds only for a pilot within 40 kHz" in caplog.text and "center_hz=" in caplog.text
    caplog.clear()
    assert_clean(measure_recording(path, zone, center_hz=915.15e6))
    assert not caplog.text


def test_shifting_hides_neither_clipping_nor_a_pilot_between_the_converters_steps(zone, tmp_path):
    loud = tuned(tmp_path, {150e3: digitize(recorded(zone, 150e3, 0), 8)})
    assert measure_recording(loud, zone).clipped and replay(zone, loud).capture(COUNT).overloaded
    quiet = tuned(tmp_path, {150e3: digitize(recorded(zone, 150e3, -58, -56), 8)})
    source = measure_recording(quiet, zone).sources["t1"]
    assert source.power_db + 2 * (source.sigma_db or 0) > -58
    with pytest.raises(InputError, match="too quiet"):
        replay(zone, quiet).capture(COUNT)


def test_replay_shifts_a_recording_and_refuses_one_that_cuts_the_pilot(zone, tmp_path):
    (path := tmp_path / "a.wav").write_bytes(wav(recorded(zone, 150e3, dc=0.2), RATE_HZ, before=binary_auxi(915.15e6)))
    reading = Receiver.for_zone(load_zone(zone)).measure(replay(zone, path).capture(COUNT).samples)
    assert_clean(reading)
    assert reading.unexplained_db is None
    with pytest.raises(InputError, match="outside the recording"):
        replay(zone, path, center_hz="915.5 MHz")


def test_replay_asks_for_its_own_keys_and_they_work(zone, tmp_path):
    (path := tmp_path / "a.bin").write_bytes(stored(recorded(zone, -100e3), "i16"))
    with pytest.raises(InputError, match="`format`, and their rate with the key `sample_rate_hz`"):
        replay(zone, path)
    radio = replay(zone, path, format="cs16", sample_rate_hz="2.048 MHz", center_hz=914.9e6)
    assert_clean(Receiver.for_zone(load_zone(zone)).measure(radio.capture(COUNT).samples))


def test_a_raw_pilot_asks_for_its_own_keys_and_they_work(zone, tmp_path):
    (tmp_path / "t1.iq").write_bytes(stored(load_zone(zone).pilots["t1"].cyclic_buffer(2 * RATE_HZ), "f32"))
    path, pilots = tuned(tmp_path, {0: recorded(zone, 0)}), tmp_path / "pilots.yaml"
    pilots.write_text("pilots: {a: {kind: file, path: t1.iq}}")
    with pytest.raises(
        InputError, match=r"`format`, and their rate with the key `sample_rate_hz`\. They look like cf32"
    ):
        measure_recording(path, pilots)
    pilots.write_text("pilots: {a: {kind: file, path: t1.iq, format: cf32, sample_rate_hz: 4.096 MHz}}")
    assert_clean(measure_recording(path, pilots), "a")


@pytest.mark.parametrize("detuning_hz", [0, 150e3])
def test_swapped_i_and_q_are_named_and_the_cure_works(rdz, zone, tmp_path, detuning_hz):
    path = tuned(tmp_path, {detuning_hz: 1j * recorded(zone, detuning_hz).conj()})
    assert "give --swap-iq" in rdz.refusal("measure", path, "--pilots", zone)
    assert_clean(measure_recording(path, zone, swap_iq=True))
    assert rdz.json("measure", path, "--pilots", zone, "--swap-iq")["sources"]["t1"]["detected"]
    assert not rdz.json("measure", path, "--pilots", zone, "--no-swap-iq")["sources"]["t1"]["detected"]


def test_a_bound_that_rests_on_a_typed_rate_says_so(zone, tmp_path, caplog):
    recorded(zone, 0).astype("c8").tofile(path := tmp_path / "a_915MHz.cf32")
    assert not measure_recording(path, zone, sample_rate_hz=2.4e6).sources["t1"].detected
    assert "only if it was recorded at 2.4 MS/s" in caplog.text


def test_a_bound_that_rests_on_an_unknown_tuning_is_qualified_in_the_output_itself(rdz, zone, tmp_path):
    recorded(zone, 300e3).astype("c8").tofile(path := tmp_path / "a_2048k.cf32")
    assert "does not say what it is tuned to" in rdz.json("measure", path, "--pilots", zone)["caveats"][0]
    assert "caveats" not in rdz.json("measure", path, "--pilots", zone, "--center-hz", "915.3e6")
