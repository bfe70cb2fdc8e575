"""What recorders write in a file's name.

rtl_433        g001_433.92M_250k.cu8     M or Hz marks the frequency, and k or sps the rate
gqrx           gqrx_20260314_090000_915000000_2048000_fc.raw
SDR#, HDSDR    SDRSharp_20260314_090000Z_915000000Hz_IQ.wav, HDSDR_20260314_090000Z_915000kHz_RF.wav
SDR++          baseband_915000000Hz_09-00-00_14-03-2026.wav
SDR Console    14-Mar-2026 090000.000 915.000MHz.wav
URH            RTL-SDR-20260314_090000-433_92MHz-2_048MSps-2MHz.complex16s
"""

import re
from dataclasses import dataclass
from decimal import Decimal

from rdz.recording.formats import RAW_FORMATS

_DATATYPES = RAW_FORMATS | {
    **{"cu16": "cu16_le", "cs32": "ci32_le", "cf64": "cf64_le"},
    **{"fc32": "cf32_le", "sc16": "ci16_le", "sc8": "ci8"},
}
_SUFFIXES = {
    "cfile": "cf32_le",
    "complex": "cf32_le",
    "complex16u": "cu8",
    "complex16s": "ci8",
    "complex32s": "ci16_le",
}
"""GNU Radio's and Universal Radio Hacker's, whose 16 counts the bits of I and Q together."""
_QUANTITY = re.compile(
    r"(?<![a-z\d])(?<!\d[.,])(?:f|fc|fs|sr|s|c)?(\d+(?:[.,]\d+)?) ?([kmg]?)(hz|sps|)(?![a-z\d])", re.I | re.A
)
_GQRX = re.compile(r"gqrx_(?:iq_)?\d{8}_\d{6}_(\d+)_(\d+)_fc", re.I | re.A)
_URH = re.compile(r"(^|-)\d+(_\d+)?[KMG]?Hz-\d+(_\d+)?[KMG]?Sps", re.I | re.A)
"""Universal Radio Hacker writes an underscore for the decimal point. The bandwidth follows, and is left out."""
_MOST_BANDWIDTH_HZ = 62e6


@dataclass(frozen=True)
class Name:
    center_hz: float | None = None
    sample_rate_hz: float | None = None
    is_rate_certain: bool = False
    """A lone `125k` may as well be a bandwidth or an offset."""
    datatype: str | None = None


def read_name(name: str, known_rate_hz: float | None = None) -> Name:
    """A quantity that the name gives twice, with different values, counts as not given."""
    words = re.findall(r"[a-z\d]+", name.lower()) or [""]
    datatype = _SUFFIXES.get(words[-1]) or next((_DATATYPES[one] for one in words[::-1] if one in _DATATYPES), None)
    if gqrx := _GQRX.search(name):
        return Name(float(gqrx[1]) or None, float(gqrx[2]) or None, True, datatype or "cf32_le")
    if urh := _URH.search(name):
        name = urh[0].replace("_", ".")
    marked: dict[str, set[float]] = {"hz": set(), "sps": set(), "k": set(), "M": set(), "m": set()}
    for number, prefix, unit in _QUANTITY.findall(name):
        value = float(Decimal(number.replace(",", ".")).scaleb(3 * " kmg".index(prefix.lower() or " ")))
        if value and (mark := unit.lower() or prefix.replace("K", "k")) in marked:
            marked[mark].add(value)
    rate_hz = _only(marked["sps"] or marked["k"])
    # By itself, `100m` is far more often a distance.
    centres = marked["hz"] | (marked["M"] or (marked["m"] if rate_hz else set()))
    centres -= {rate_hz, known_rate_hz}
    center_hz = _only(centres) or _only({centre for centre in centres if centre > _MOST_BANDWIDTH_HZ})
    is_certain = bool(marked["sps"] or center_hz or (rate_hz or 0) >= 1e6)
    return Name(center_hz, rate_hz, is_certain, datatype)


def names_audio(name: str) -> bool:
    """Whether it is a name that SDR#, HDSDR, SDR++ or gqrx gives to a WAV file of demodulated sound."""
    return bool(re.search(r"_AF\b|^audio_|^gqrx_\d{8}_\d{6}_\d+\.wav", name, re.I))


def names_iq(name: str) -> bool:
    return bool(re.search(r"(?<![a-z])(iq|rf|baseband)(?![a-z])", name, re.I))


def names_demodulated_samples(name: str) -> bool:
    """Whether it is a name that rtl_433 gives to one channel, such as `a.am.s16`."""
    return bool(re.search(r"\.(am|fm|i|q|logic)\.(s16|f32|u8)$", name, re.I))


def _only(values: set[float]) -> float | None:
    return next(iter(values)) if len(values) == 1 else None
