import gzip
import tarfile

import numpy as np
import pytest
import sigmf
from scipy.io import wavfile

from rdz import InputError
from rdz.recording import archives, open_recording
from rdz.recording.names import read_name
from tests.recorders import binary_auxi, stored, wav
from tests.support import write_sigmf

NOISE = np.random.default_rng(0).normal(0, 0.05, 4000).view(complex)


def samples_in(recording):
    return np.concatenate([recording.read(segment, 0, segment.count) for segment in recording.segments])


@pytest.mark.parametrize(
    ("suffix", "values", "expected"),
    [
        ("cu8", np.array([0, 255], "u1"), -1 + 1j),
        ("cs8", np.array([-128, 64], "i1"), -1 + 0.5j),
        ("cs16", np.array([-32768, 16384], "<i2"), -1 + 0.5j),
        ("cf32", np.array([-3, 0.5], "<f4"), -3 + 0.5j),
    ],
)
def test_integers_span_one_and_floats_are_as_stored(tmp_path, suffix, values, expected):
    values.tofile(tmp_path / f"a.{suffix}")
    assert samples_in(open_recording(tmp_path / f"a.{suffix}", 1e6)).tolist() == [expected]


def test_an_archive_reads_as_its_pair_does(tmp_path):
    write_sigmf(tmp_path / "a", np.arange(10) * 1j, 1e6, [{"core:sample_start": 0}, {"core:sample_start": 4}])
    with tarfile.open(tmp_path / "packed.sigmf", "w") as archive:
        for suffix in ("meta", "data"):
            archive.add(tmp_path / f"a.sigmf-{suffix}", f"a/a.sigmf-{suffix}")
    recording = open_recording(tmp_path / "packed.sigmf")
    assert [segment.count for segment in recording.segments] == [4, 6]
    np.testing.assert_array_equal(samples_in(recording), np.arange(10) * 1j)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"datatype": "rf32_le"}, "not complex"),
        ({"rate_hz": None}, "no positive core:sample_rate"),
        ({"captures": [{"core:sample_start": 0}, {"core:sample_start": 99}]}, "cut short"),
        ({"captures": [{"core:sample_start": "first"}]}, "wrong type"),
        ({"samples": b""}, "holds no samples"),
        ({"samples": [1, np.nan]}, "sample 1 is not finite"),
    ],
)
def test_a_bad_recording_is_named(tmp_path, options, cause):
    path = write_sigmf(tmp_path / "a", **{"samples": np.ones(8), "rate_hz": 1e6} | options)
    with pytest.raises(InputError, match=cause):
        samples_in(open_recording(path))


@pytest.mark.parametrize("compression", ["gz", "xz", "zip"])
def test_an_archive_that_the_sigmf_package_compressed_is_read(tmp_path, compression):
    sigmf.fromfile(write_sigmf(tmp_path / "a", NOISE, 1e6)).archive(tmp_path / f"b.sigmf.{compression}")
    recording = open_recording(tmp_path / f"b.sigmf.{compression}", 1e6, "cf32")
    np.testing.assert_allclose(samples_in(recording), NOISE, atol=1e-7)


@pytest.mark.parametrize(("dtype", "scale"), [("i2", 2**15), ("i4", 2**31), ("f4", 1), ("f8", 1)])
def test_a_wav_that_scipy_wrote_is_read(tmp_path, dtype, scale):
    wavfile.write(tmp_path / "a.wav", 2_048_000, (NOISE.view(float).reshape(-1, 2) * scale).astype(dtype))
    np.testing.assert_allclose(samples_in(open_recording(tmp_path / "a.wav")), NOISE, atol=1e-4)


def test_24_bits_in_rf64_read_as_scipy_reads_them(tmp_path):
    (path := tmp_path / "a.wav").write_bytes(wav(NOISE, 2e6, "i24", rf64=True, extensible=True))
    np.testing.assert_array_equal(samples_in(open_recording(path)).view("f4"), wavfile.read(path)[1].ravel() / 2**31)


@pytest.mark.parametrize(
    ("name", "center_hz", "rate_hz"),
    [
        ("g001_433.92M_250k.cu8", 433.92e6, 250e3),
        ("g001_868m_1024K.cu8", 868e6, 1024e3),
        ("a-2.4GHz-2048000sps.cs16", 2.4e9, 2.048e6),
        ("HDSDR_20260314_090000Z_915150kHz_RF.wav", 915.15e6, None),
        ("14-Mar-2026 090000.000 915.150MHz.wav", 915.15e6, None),
        ("14-Mar-2026 090000.000 915,150MHz.wav", 915.15e6, None),
        ("rtlsdr_868.950M_1M6_samples2.cu8", 868.95e6, None),
        ("RTL-SDR-20260314_090000-433_92MHz-2_048MSps-2_048MHz.complex16s", 433.92e6, 2.048e6),
        ("HackRF-20260314_090000-2_45GHz-2MSps-1_75MHz.complex32s", 2.45e9, 2e6),
        ("run-2_915MHz_2048k.cu8", 915e6, 2.048e6),
        ("a_915M_2M.cu8", 915e6, None),
        ("mast_100m_5km_4g.cu8", None, None),
        ("from_902M_to_928M.cu8", None, None),
    ],
)
def test_a_name_gives_the_frequency_and_the_rate(name, center_hz, rate_hz):
    assert (read_name(name).center_hz, read_name(name).sample_rate_hz) == (center_hz, rate_hz)


REFUSALS = [
    ("a.wav", wav(NOISE, 2e6, channels=1), (), "is mono"),
    ("a.wav", wav(NOISE, 2e6, channels=4), (), "4 channels"),
    ("a.wav", wav(NOISE.real * (1 + 1j), 192e3), (), "channels are the same"),
    ("a.wav", wav(NOISE, 48e3), (), "seems to be demodulated audio"),
    ("SDRSharp_915000000Hz_AF.wav", wav(NOISE, 96e3), (), "demodulated audio"),
    ("a.wav", wav(NOISE, 2e6)[:30], (2e6, "cs16"), "header is cut short"),
    ("a.wav", wav(NOISE, 2e6), (1e6,), "Leave out --rate"),
    ("a.wav", wav(NOISE, 2e6), (2e6, "cu8"), "16-bit signed, not cu8. Leave out --format"),
    ("a.wav", wav(NOISE, 2e6), (None, None, 915), "in hertz"),
    ("a_915M_2048k.cu8", stored(NOISE, "u8"), (1e6,), "its name says 2,048,000"),
    ("a_250k.am.s16", stored(NOISE, "i16"), (None, "cs16"), "demodulated"),
    ("a.cu8.gz", gzip.compress(stored(NOISE, "u8"))[:-20], (1e6, "cu8"), "cut short"),
    ("a.sigmf-data.gz", gzip.compress(stored(NOISE, "u8")), (), "half of a SigMF pair"),
    ("a.zst", b"\x28\xb5\x2f\xfd" + bytes(99), (1e6, "cu8"), "zstd"),
    ("a.csv", b"0.125,-0.25\n" * 99, (1e6, "cf32"), "is text"),
    ("a.sigmf-meta", b'{"global": {}}', (1e6, "cf32"), "are missing"),
    ("a.bin", stored(NOISE, "u8"), (), "--format, and their rate with --rate. They look like cu8"),
    ("a.bin", stored(NOISE, "i8"), (), "look like cs8"),
    ("a.bin", stored(NOISE, "i16"), (), "look like cs16"),
    ("a.bin", stored(NOISE, "f32"), (), "look like cf32"),
]


@pytest.mark.parametrize(("name", "content", "options", "cause"), REFUSALS, ids=[row[3] for row in REFUSALS])
def test_a_file_that_would_be_misread_is_refused(tmp_path, name, content, options, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        open_recording(tmp_path / name, *options)


WARNINGS = [
    ("a_IQ.wav", wav(NOISE, 48e3, size=0), (), "recorder crashes"),
    ("a_868MHz.wav", wav(NOISE, 2e6, before=binary_auxi(915e6)), (), "The header is believed"),
    ("a_868MHz.wav", wav(NOISE, 2e6), (None, None, 915e6), "tuned to 868 MHz, but --center-hz is 915 MHz"),
    ("lora_125k.cu8", stored(NOISE, "u8"), (2e6,), "its name says 125,000"),
    ("a.cu8", stored(NOISE, "i16"), (2e6, "cs16"), "its name says that the samples are 8-bit unsigned"),
    ("a.cu8", stored(NOISE, "i8"), (2e6,), "looks like cs8"),
]


@pytest.mark.parametrize(("name", "content", "options", "warning"), WARNINGS, ids=[row[3] for row in WARNINGS])
def test_a_disagreement_is_named(tmp_path, caplog, name, content, options, warning):
    (tmp_path / name).write_bytes(content)
    assert open_recording(tmp_path / name, *options).count == len(NOISE)
    assert warning in caplog.text


def test_the_name_gives_a_frequency_that_overflows_auxi(tmp_path):
    (path := tmp_path / "a_5800000kHz.wav").write_bytes(wav(NOISE, 2e6, before=binary_auxi(5.8e9)))
    assert open_recording(path).segments[0].center_hz == 5.8e9


def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 2**20)
    (tmp_path / "a.cu8.gz").write_bytes(gzip.compress(bytes(2**20 + 2)))
    with pytest.raises(InputError, match="more than the limit"):
        open_recording(tmp_path / "a.cu8.gz", 1e6)


@pytest.mark.parametrize("given", ["A.SIGMF-META", "A.SIGMF-DATA"])
def test_a_pair_whose_names_are_in_capitals_opens(tmp_path, given):
    write_sigmf(tmp_path / "a", NOISE, 2e6)
    for path in list(tmp_path.glob("a.sigmf-*")):
        path.rename(path.with_name(path.name.upper()))
    assert open_recording(tmp_path / given).count == len(NOISE)
