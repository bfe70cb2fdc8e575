"""Files as SDR programs write them, packed by hand from the formats' own definitions."""

import struct

import numpy as np

WAV_KINDS = {"u8": (1, 8), "i16": (1, 16), "i24": (1, 24), "i32": (1, 32), "f32": (3, 32), "f64": (3, 64)}


def stored(samples, kind):
    values = np.column_stack([samples.real, samples.imag]).ravel().astype(float)
    bits = int(kind[1:])
    if kind[0] == "f":
        return values.astype(f"<f{bits // 8}").tobytes()
    half = 2 ** (bits - 1)
    steps = np.clip(np.rint(values * half), -half, half - 1) + (half if kind[0] == "u" else 0)
    return steps.astype("<i8").view("u1").reshape(-1, 8)[:, : bits // 8].tobytes()


def chunk(name, body, size=None):
    return name + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)


def binary_auxi(center_hz):
    times = struct.pack("<8H", 2026, 3, 6, 14, 9, 0, 0, 0) * 2
    return chunk(b"auxi", times + struct.pack("<I", int(center_hz) % 2**32) + bytes(128))


def xml_auxi(center_hz):
    text = f'<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="{center_hz:.0f}"/></SDR-XML-Root>\0'
    return chunk(b"auxi", text.encode("utf-16-le"))


def wav(samples, rate_hz, kind="i16", *, before=b"", after=b"", size=None, extensible=False, rf64=False, channels=2):
    (tag, bits), data = WAV_KINDS[kind], stored(samples, kind)
    frame = channels * bits // 8
    header = struct.pack(
        "<HHIIHH", 0xFFFE if extensible else tag, channels, int(rate_hz), int(rate_hz) * frame, frame, bits
    )
    if extensible:
        header += struct.pack("<HHIH", 22, bits, 3, tag) + bytes.fromhex("000000001000800000aa00389b71")
    body = chunk(b"fmt ", header) + before + chunk(b"data", data, 2**32 - 1 if rf64 else size) + after
    if not rf64:
        return chunk(b"RIFF", b"WAVE" + body)
    sizes = struct.pack("<QQQI", len(body) + 40, len(data) if size is None else size, len(samples), 0)
    return chunk(b"RF64", b"WAVE" + chunk(b"ds64", sizes) + body, 2**32 - 1)
