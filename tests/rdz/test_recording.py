import tarfile

import numpy as np
import pytest

from rdz import InputError
from rdz.recording import open_recording
from tests.support import write_sigmf


def samples_in(recording):
    return np.concatenate([recording.read(segment, 0, segment.count) for segment in recording.segments])


@pytest.mark.parametrize(
    ("suffix", "stored", "expected"),
    [
        ("cu8", np.array([0, 255], "u1"), -1 + 1j),
        ("cs8", np.array([-128, 64], "i1"), -1 + 0.5j),
        ("cs16", np.array([-32768, 16384], "<i2"), -1 + 0.5j),
        ("cf32", np.array([-3, 0.5], "<f4"), -3 + 0.5j),
    ],
)
def test_integers_span_one_and_floats_are_as_stored(tmp_path, suffix, stored, expected):
    stored.tofile(tmp_path / f"a.{suffix}")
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
