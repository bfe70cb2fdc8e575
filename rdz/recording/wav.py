"""IQ in a WAV file, with I on the left and Q on the right: RIFF, or RF64 (EBU Tech 3306) beyond 4 GiB.

Audio libraries do not give the `auxi` chunk, which holds the frequency, and most trust sizes that a crash leaves wrong.
"""

import logging
import re
import struct

import numpy as np

from rdz.errors import InputError
from rdz.recording.formats import SampleFormat
from rdz.recording.names import names_audio, names_iq, read_name
from rdz.recording.samples import Contents, SampleFile, Segment

log = logging.getLogger(__name__)

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_FORMATS = {
    (_PCM, 8): SampleFormat.named("cu8"),
    (_PCM, 16): SampleFormat.named("ci16_le"),
    (_PCM, 24): SampleFormat(np.dtype("<i4"), is_24_bit=True),
    (_PCM, 32): SampleFormat.named("ci32_le"),
    (_FLOAT, 32): SampleFormat.named("cf32_le"),
    (_FLOAT, 64): SampleFormat.named("cf64_le"),
}
_MOST_CHUNKS = 256
_MOST_CHUNK_BYTES = 2**16
_MOST_TRAILER_BYTES = 512
"""Padding or a tag that follows the samples without being a chunk."""
_RECORD_IQ = "Record the baseband (also called IQ or RF) as 16-bit or float WAV."


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def read_wav(file: SampleFile) -> Contents:
    chunks, data = _chunks(file)
    if len(header := chunks.get(b"fmt ", b"")) < 16 or data is None:
        raise InputError(f"{file.path}: its WAV header is cut short or damaged. Copy or record it again.")
    tag, channels, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", header)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(header[24:26], "little")
    if channels == 1:
        raise InputError(f"{file.path}: is mono, so it is demodulated audio and not I and Q. {_RECORD_IQ}")
    if channels != 2:
        raise InputError(f"{file.path}: has {channels} channels, where I and Q are 2. Record one tuner by itself.")
    # Samples of 12 or 14 bits fill their bytes from the top.
    if not (sample_format := _FORMATS.get((tag, -(-bits // 8) * 8))):
        raise InputError(f"{file.path}: is not PCM or float, but WAV format {tag} with {bits} bits. {_RECORD_IQ}")
    if not (count := len(data) // sample_format.sample_bytes):
        raise InputError(f"{file.path}: holds no samples. Record it again.")
    middle = data.start + count // 2 * sample_format.sample_bytes
    samples = sample_format.decode(file.read(middle, min(count - count // 2, 2**14) * sample_format.sample_bytes))
    if np.array_equal(samples.real, samples.imag) and len(np.unique(samples.real)) > 2:
        raise InputError(f"{file.path}: its channels are the same, so it is audio and not I and Q. {_RECORD_IQ}")
    if names_audio(file.name) and rate_hz <= 384_000:
        raise InputError(f"{file.path}: its name says that it is demodulated audio, not I and Q. {_RECORD_IQ}")
    if 0 < rate_hz <= 48_000 and b"auxi" not in chunks and not names_iq(file.name):
        raise InputError(
            f"{file.path}: is stereo at {rate_hz:,} samples a second, so it seems to be demodulated audio. "
            f"{_RECORD_IQ} If it is IQ, end its name in _IQ.wav."
        )
    center_hz = _center_hz(file, chunks.get(b"auxi", b""), rate_hz)
    return Contents(file, sample_format, float(rate_hz) or None, (Segment(data.start, count, center_hz),))


def _chunks(file: SampleFile) -> tuple[dict[bytes, bytes], range | None]:
    """The start of each chunk but the samples, and the bytes of the file that those fill."""
    chunks: dict[bytes, bytes] = {}
    data, at, end = None, 12, file.size
    for _ in range(_MOST_CHUNKS):
        if at + 8 > end:
            break
        name, size = struct.unpack("<4sI", file.read(at, 8))
        at += 8
        if name == b"data" and data is None:
            if size == 2**32 - 1 and len(chunks.get(b"ds64", b"")) >= 16:
                size = int.from_bytes(chunks[b"ds64"][8:16], "little")
            size = _true_size(file, at, size)
            data = range(at, at + size)
        else:
            chunks.setdefault(name, file.read(at, min(size, _MOST_CHUNK_BYTES)))
        at += size
        # A chunk of odd size is padded with a zero, which some writers forget.
        if size % 2 and file.read(at, 1) == b"\0":
            at += 1
    return chunks, data


def _true_size(file: SampleFile, start: int, stated: int) -> int:
    """A recorder writes the size when it stops. A crash leaves 0, a guess or an earlier size, and at 4 GiB it wraps."""
    rest = file.size - start
    if stated <= rest:
        after = file.read(start + stated, 8)
        is_chunk = re.match(rb"[\w ]{4}", after) and int.from_bytes(after[4:], "little") <= rest - stated
        if is_chunk or rest - stated <= (_MOST_TRAILER_BYTES if stated else 0):
            return stated
    log.warning(
        "%s: its header gives %s bytes of samples, but it holds %s, as when a recorder crashes. All are read.",
        *(file.path, f"{stated:,}", f"{rest:,}"),
    )
    return rest


def _center_hz(file: SampleFile, auxi: bytes, rate_hz: float) -> float | None:
    """SDR Console's `auxi` is XML, in UTF-16. SpectraVue's, which the others use, has two times and then 32 bits."""
    text = auxi.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \r\n")
    if re.match(rb"<[?A-Za-z]{3}", text):
        found = re.search(rb"RadioCenterFreq\s*=\s*[\"'](\d{1,13}(?:\.\d+)?)[\"']", text)
        center_hz = float(found[1]) if found else 0
    else:
        center_hz = int.from_bytes(auxi[32:36], "little") if len(auxi) >= 36 else 0
    named_hz = read_name(file.name, rate_hz).center_hz
    if center_hz and named_hz and abs(named_hz - center_hz) > 1000:
        if named_hz >= 2**32 > center_hz:
            return named_hz
        log.warning(
            "%s: its name says %.9g MHz, but its header says %.9g MHz. The header is believed.",
            *(file.path, named_hz / 1e6, center_hz / 1e6),
        )
    return float(center_hz) or None
