"""Telling what kind of recording a file is, and settling its format, rate and frequency.

The kind is told from the first bytes, whatever the name and the options say, so that no header or compressed byte is
ever taken for a sample. Each value comes from the user, or else the header, or else the file's name.
"""

import logging
import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

from rdz.errors import InputError
from rdz.recording import archives
from rdz.recording.formats import RAW_FORMATS, SampleFormat, likely_format
from rdz.recording.names import Name, names_demodulated_samples, read_name
from rdz.recording.samples import Contents, Recording, SampleFile, Segment
from rdz.recording.sigmf import read_pair
from rdz.recording.wav import is_wav, read_wav

log = logging.getLogger(__name__)

_HEAD_BYTES = 2**14
_UNPACK = "Unpack it, and give the recording in it."
_NOT_SAMPLES = {
    rb"\x28\xb5\x2f\xfd": f"is compressed with zstd. {_UNPACK}",
    rb"\x04\x22\x4d\x18": f"is compressed with lz4. {_UNPACK}",
    rb"7z\xbc\xaf|Rar!\x1a": f"is a 7z or RAR archive. {_UNPACK}",
    rb"fLaC\0|RIFX....WAVE|riff\x2e\x91|FORM....AIF": "is FLAC, Wave64, AIFF or big-endian WAV. Convert it to WAV.",
    rb"OggS\0|ID3[\2-\4]\0": "is compressed audio, not I and Q. Record the baseband (also called IQ or RF).",
    rb"\x93NUMPY": "is a NumPy file. Save it as raw samples, with `.astype('complex64').tofile('NAME.cf32')`.",
    rb"MATLAB \d|\x89HDF": "is a MATLAB or HDF5 file. Save I and Q in turn as 32-bit floats, in NAME.cf32.",
    rb"(?=[^\n]*\n)(?:\xef\xbb\xbf)?[\t\r\n -~]{64,}\Z": "is text, not samples. Give SigMF, WAV or raw binary IQ.",
}


@dataclass(frozen=True)
class OptionNames:
    """What the user calls each option, so that a message offers a cure that works where the user is."""

    rate: str
    format: str
    center: str
    swap: str = "swap_iq=True"
    no_swap: str = "swap_iq=False"


FLAGS = OptionNames("--rate", "--format", "--center-hz", "--swap-iq", "--no-swap-iq")
KEYS = OptionNames("the key `sample_rate_hz`", "the key `format`", "the key `center_hz`")
ARGUMENTS = OptionNames("sample_rate_hz=", "format=", "center_hz=")


def open_recording(
    path: Path,
    sample_rate_hz: float | None = None,
    raw_format: str | None = None,
    center_hz: float | None = None,
    options: OptionNames = FLAGS,
    swap_iq: bool | None = None,
) -> Recording:
    """Open a recording without reading its samples. The other arguments supply what the file and its name leave out."""
    if sample_rate_hz is not None and not 0 < sample_rate_hz < math.inf:
        raise InputError(f"{path}: the sample rate must be a positive number, not {sample_rate_hz}.")
    if raw_format and raw_format not in RAW_FORMATS:
        raise InputError(f"{path}: {raw_format!r} is not a format. Use one of: {', '.join(RAW_FORMATS)}.")
    if center_hz is not None and not 1e5 <= center_hz <= 1e12:
        raise InputError(f"{path}: {options.center} is {center_hz:g}. Give it in hertz, such as 915e6.")
    given = Name(center_hz, sample_rate_hz, datatype=RAW_FORMATS.get(raw_format or ""))
    try:
        contents = _find_contents(path, given)
        if isinstance(contents, SampleFile):
            contents = _raw_contents(contents, given, options)
        elif given.datatype and SampleFormat.named(given.datatype) != contents.format:
            raise InputError(
                f"{path}: says that its samples are {contents.format}, not {raw_format}. Leave out {options.format}."
            )
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read: {cause}. Check the path and its permissions.") from error
    named = read_name(contents.file.name, contents.sample_rate_hz or sample_rate_hz)
    rate_hz = _rate_hz(path, contents.sample_rate_hz, sample_rate_hz, named, options)
    segments = _with_centres(path, contents.segments, center_hz, named.center_hz, options)
    is_rate_typed = not (contents.sample_rate_hz or named.sample_rate_hz)
    return Recording(contents.file, contents.format, rate_hz, segments, is_rate_typed, swap_iq)


def _find_contents(path: Path, given: Name) -> Contents | SampleFile:
    """What the file's header or metadata says, or the file itself if it has none."""
    suffix = path.suffix.lower()
    ending = ".SIGMF-META" if path.suffix.startswith(".SIGMF-") else ".sigmf-meta"
    meta = Path(f"{path.with_suffix('') if suffix.startswith('.sigmf') else path}{ending}")
    if suffix == ".sigmf-meta" or (meta.exists() and not path.is_file()):
        return read_pair(meta)
    if not path.is_file():
        path.stat()
        raise InputError(f"{path}: is a folder, a pipe or a device. Give a recording's file.")
    if meta.exists() and suffix != ".sigmf" and suffix[1:] not in RAW_FORMATS:
        try:
            return read_pair(meta)
        except InputError as error:
            if not (given.datatype and given.sample_rate_hz):
                raise
            log.warning("%s The metadata is ignored.", error)
    return _look_inside(SampleFile(path))


def _look_inside(file: SampleFile) -> Contents | SampleFile:
    head = file.read(0, _HEAD_BYTES)
    if archives.is_compressed(head) or archives.is_zip(head):
        if file.is_unpacked:
            raise InputError(f"{file.path}: is compressed twice. {_UNPACK}")
        inside = archives.read_zip(file) if archives.is_zip(head) else archives.decompress(file)
        return _look_inside(inside) if isinstance(inside, SampleFile) else inside
    if is_wav(head):
        return read_wav(file)
    suffix = Path(file.name).suffix.lower()
    if archives.is_tar(head) or suffix == ".sigmf":
        return archives.read_tar(file)
    if file.is_unpacked and suffix.startswith(".sigmf-"):
        raise InputError(f"{file.path}: is half of a SigMF pair. Unpack it beside the other half, and give either.")
    for magic, problem in _NOT_SAMPLES.items():
        if re.match(magic, head, re.DOTALL):
            raise InputError(f"{file.path}: {problem}")
    if suffix in (".gz", ".xz", ".bz2", ".zip"):
        raise InputError(f"{file.path}: does not begin as a {suffix} file does. Copy it again, or correct its name.")
    return file


def _raw_contents(file: SampleFile, given: Name, options: OptionNames) -> Contents:
    if names_demodulated_samples(file.name):
        raise InputError(f"{file.path}: its name says that it is one demodulated channel. Record I and Q, as .cu8.")
    if not file.size:
        raise InputError(f"{file.path}: holds no samples. Record it again.")
    named = read_name(file.name)
    likely = likely_format(file.read(file.size // 16 * 8, _HEAD_BYTES))
    if not (datatype := given.datatype or named.datatype):
        rate = "" if given.sample_rate_hz or named.sample_rate_hz else f", and their rate with {options.rate}"
        raise InputError(
            f"{file.path}: has no WAV header, and no SigMF metadata beside it. If it is raw samples, give their format "
            f"({', '.join(RAW_FORMATS)}) with {options.format}{rate}.{f' They look like {likely}.' if likely else ''}"
        )
    sample_format = SampleFormat.named(datatype)
    if named.datatype not in (None, datatype):
        log.warning(
            "%s: its name says that the samples are %s, but they are read as %s. Leave out %s if the name is right.",
            *(file.path, SampleFormat.named(str(named.datatype)), sample_format, options.format),
        )
    elif likely and datatype in RAW_FORMATS.values() and RAW_FORMATS[likely] != datatype:
        log.warning(
            "%s: is read as %s, but looks like %s. If it is, the result is wrong: say so with %s.",
            *(file.path, sample_format, likely, options.format),
        )
    # A recorder that is interrupted may leave part of a last sample.
    if not (count := file.size // sample_format.sample_bytes):
        raise InputError(f"{file.path}: holds no samples. Record it again.")
    return Contents(file, sample_format, None, (Segment(0, count),))


def _rate_hz(path: Path, stated_hz: float | None, given_hz: float | None, named: Name, options: OptionNames) -> float:
    if not (rate_hz := stated_hz or given_hz or named.sample_rate_hz):
        is_sigmf = ".sigmf" in path.name.lower()
        lack = "has no positive core:sample_rate" if is_sigmf else "does not say its sample rate"
        raise InputError(f"{path}: {lack}. Give it with {options.rate}.")
    if not 0 < rate_hz <= 1e12:
        raise InputError(f"{path}: no radio takes {rate_hz:g} samples a second. Correct the sample rate.")
    if given_hz and not math.isclose(rate_hz, given_hz):
        raise InputError(
            f"{path}: says {rate_hz:,.10g} samples a second, but {options.rate} is {given_hz:,.10g}. "
            f"Leave out {options.rate}."
        )
    # A name is rounded to whole thousands.
    if not stated_hz and named.sample_rate_hz and abs(named.sample_rate_hz - rate_hz) >= 1000:
        conflict = (
            f"{path}: its name says {named.sample_rate_hz:,.10g} samples a second, but {options.rate} is "
            f"{rate_hz:,.10g}. Leave out {options.rate}, or rename the file if its name is wrong."
        )
        if named.is_rate_certain:
            raise InputError(conflict)
        log.warning("%s The name is ignored.", conflict)
    return rate_hz


def _with_centres(
    path: Path, segments: tuple[Segment, ...], given_hz: float | None, named_hz: float | None, options: OptionNames
) -> tuple[Segment, ...]:
    """The user's frequency wins, since a converter ahead of the radio makes the file's wrong. Retunings are kept."""
    first_hz = next((segment.center_hz for segment in segments if segment.center_hz), named_hz)
    if given_hz and first_hz and abs(given_hz - first_hz) >= 1:
        log.warning(
            "%s: says that it is tuned to %.9g MHz, but %s is %.9g MHz, and wins. Leave it out if the file is right.",
            *(path, first_hz / 1e6, options.center, given_hz / 1e6),
        )
    if not first_hz:
        return tuple(replace(segment, center_hz=given_hz) for segment in segments)
    correction_hz = given_hz - first_hz if given_hz else 0
    return tuple(replace(one, center_hz=(one.center_hz or first_hz) + correction_hz) for one in segments)
