"""Any bytes give a recording or an `InputError`, and any container of a signal gives that signal."""

import bz2
import gzip
import io
import json
import lzma
import tarfile
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rdz import InputError
from rdz.recording import RAW_FORMATS, open_recording
from tests.properties import cases
from tests.recorders import WAV_KINDS, binary_auxi, chunk, stored, wav, xml_auxi

RATE_HZ, CENTER_HZ = 2.048e6, 915.15e6
SIGNAL = 0.5 * np.exp(2j * np.pi * np.random.default_rng(0).random(300))
DATATYPES = {"u8": "cu8", "i8": "ci8", "i16": "ci16_le", "u16": "cu16_le", "i32": "ci32_le", "f32": "cf32_le"}
QUICK = cases(80)


def tarred(files):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def metadata(datatype):
    header = {"core:datatype": datatype, "core:sample_rate": RATE_HZ}
    return {"global": header, "captures": [{"core:sample_start": 0, "core:frequency": CENTER_HZ}]}


@st.composite
def wavs(draw):
    auxi, name = draw(
        st.sampled_from(
            [
                (binary_auxi(CENTER_HZ), "a.wav"),
                (xml_auxi(CENTER_HZ), "A.WAV"),
                (binary_auxi(CENTER_HZ), "misnamed.cs16"),
                (binary_auxi(0), "SDRSharp_20260314_090000Z_915150000Hz_IQ.wav"),
                (b"", "baseband_915150000Hz_09-00-00_14-03-2026.wav"),
            ]
        )
    )
    other = draw(st.sampled_from([b"", chunk(b"JUNK", bytes(28)), chunk(b"LIST", b"odd")]))
    size = draw(st.sampled_from([None, None, 0, 24, 2**31 - 1, 2**32 - 1]))
    before, after = (other, auxi + other) if size is None and draw(st.booleans()) else (other + auxi, b"")
    shape = {"extensible": draw(st.booleans()), "rf64": draw(st.booleans()), "size": size}
    return name, wav(SIGNAL, RATE_HZ, draw(st.sampled_from(list(WAV_KINDS))), before=before, after=after, **shape)


@st.composite
def sigmf_archives(draw):
    kind = draw(st.sampled_from(list(DATATYPES)))
    files = {"r/r.sigmf-data": stored(SIGNAL, kind), "r/r.sigmf-meta": json.dumps(metadata(DATATYPES[kind])).encode()}
    files |= draw(st.sampled_from([{}, {"r/._r.sigmf-meta": b"\0"}, {"README": b"notes"}]))
    return ("a.sigmf", tarred(files)) if draw(st.booleans()) else ("a.sigmf.zip", zipped(files))


RAW = st.sampled_from(
    [
        ("g001_915.15M_2048k.cu8", stored(SIGNAL, "u8")),
        ("915150kHz_2.048Msps.cs8", stored(SIGNAL, "i8")),
        ("g001_915.15M_2048k.cs16", stored(SIGNAL, "i16") + b"\1"),
        ("gqrx_20260314_090000_915150000_2048000_fc.raw", stored(SIGNAL, "f32")),
    ]
)


@st.composite
def recordings(draw):
    name, content = draw(wavs() | sigmf_archives() | RAW)
    packers = {
        ".gz": lambda: gzip.compress(content, mtime=0),
        ".xz": lambda: lzma.compress(content, preset=0),
        ".bz2": lambda: bz2.compress(content, 1),
        ".zip": lambda: zipped({name: content}),
    }
    if name.endswith(".zip") or draw(st.booleans()):
        return name, content
    suffix = draw(st.sampled_from(list(packers)))
    return name + suffix, packers[suffix]()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("recordings")


def reads_whole_or_is_refused(path, *options):
    with suppress(InputError):
        recording = open_recording(path, *options)
        assert 0 < recording.sample_rate_hz < np.inf and recording.segments
        for segment in recording.segments:
            samples = recording.read(segment, 0, segment.count)
            assert len(samples) == segment.count > 0 and np.isfinite(samples).all()


@QUICK
@given(recordings())
def test_any_container_gives_the_same_signal(folder, file):
    (path := folder / file[0]).write_bytes(file[1])
    recording = open_recording(path)
    (segment,) = recording.segments
    assert (recording.sample_rate_hz, segment.center_hz) == (RATE_HZ, CENTER_HZ)
    step = max(2.0 ** (1 - 4 * recording.format.sample_bytes), 1e-7)
    np.testing.assert_allclose(recording.read(segment, 0, segment.count), SIGNAL, atol=2 * step, rtol=0)


@QUICK
@given(
    recordings(), st.lists(st.tuples(st.integers(-200, 300), st.binary(min_size=1, max_size=4))), st.integers(0, 4000)
)
def test_a_damaged_recording_is_read_or_refused(folder, file, changes, cut):
    content = bytearray(file[1])
    for at, new in changes:
        at %= len(content)
        content[at : at + len(new)] = new
    (path := folder / file[0]).write_bytes(content[: cut or None])
    reads_whole_or_is_refused(path)


@QUICK
@given(
    st.text("0123456789_.,kMHzsp é", max_size=20),
    st.sampled_from([".wav", ".cu8", ".cf32", ".sigmf", ".sigmf-meta", ".sigmf-data", ".gz", ".bin"]),
    st.sampled_from([b"", b"RIFF\0\0\0\0WAVE", b"RF64\0\0\0\0WAVEdata", b"\x1f\x8b\x08\0", b"PK\3\4", b"\xfd7zXZ\0"]),
    st.binary(max_size=100),
    st.tuples(st.none() | st.floats(), st.sampled_from([None, *RAW_FORMATS]), st.none() | st.floats()),
)
def test_any_bytes_under_any_name_are_read_or_refused(folder, stem, suffix, magic, content, options):
    (path := folder / (stem + suffix)).write_bytes(magic + content)
    reads_whole_or_is_refused(path)
    reads_whole_or_is_refused(path, *options)


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.integers(-9, 400) | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=3,
)
GLOBAL_KEYS = st.sampled_from(["datatype", "sample_rate", "num_channels", "trailing_bytes", "dataset"])
CAPTURE_KEYS = st.sampled_from(["sample_start", "frequency", "header_bytes"])


@QUICK
@given(
    st.dictionaries(GLOBAL_KEYS.map("core:{}".format), VALUES, max_size=1),
    st.lists(st.dictionaries(CAPTURE_KEYS.map("core:{}".format), VALUES), max_size=3) | VALUES,
)
def test_any_sigmf_metadata_is_read_or_refused(folder, header, captures):
    (folder / "pair.sigmf-data").write_bytes(stored(SIGNAL, "i16"))
    document = {"global": metadata("ci16_le")["global"] | header, "captures": captures}
    (folder / "pair.sigmf-meta").write_text(json.dumps(document))
    reads_whole_or_is_refused(folder / "pair.sigmf-meta")
