"""The `rtlsdr` radio, on pyrtlsdr."""

import os
import tempfile
import time
from collections.abc import Callable
from typing import Any, Self

from pydantic import Field, model_validator

from node.radios.rtl_limits import LATE_S, SAMPLES, RtlSettings
from rdz.errors import InputError
from rdz.radio import Capture, Radio, RadioError
from rdz.zone.values import Zone

_READ_UNIT_BYTES = 16384
_SETTLING_BYTES = 2 * _READ_UNIT_BYTES
_CURES = {
    -3: "Install 60-rdz.rules, add this user to the group plugdev, and plug the radio in again",
    -6: "Stop any other program that uses it. If the kernel's DVB driver has it, install rdz-blacklist.conf and reboot",
}


class RtlSdrSettings(RtlSettings):
    """With neither `serial` nor `index`, there must be only one dongle."""

    serial: str | None = None
    index: int | None = Field(None, ge=0)

    @model_validator(mode="after")
    def _one_name(self) -> Self:
        if self.serial is not None and self.index is not None:
            raise ValueError("give serial or index, not both.")
        return self


def _load_library() -> Any:
    try:
        import rtlsdr
    except Exception as error:  # On Debian's librtlsdr, which is too old, it raises AttributeError.
        raise InputError(
            f"pyrtlsdr does not load: {str(error).rstrip('.')}. "
            'In the checkout, on a 64-bit system, run: pip install ".[rtlsdr]"'
        ) from error
    return rtlsdr


class RtlSdrRadio(Radio):
    Settings = RtlSdrSettings

    def __init__(self, settings: RtlSdrSettings, zone: Zone, sensor_id: str) -> None:
        library = _load_library()
        self._native = library.librtlsdr
        self._center_hz, self._rate_hz = round(zone.channel.center_hz), round(zone.channel.sample_rate_hz)
        try:
            serials = library.RtlSdr.get_device_serial_addresses()
            index = _index_of(settings, serials)
            self._serial, self._sdr = serials[index], library.RtlSdr(index)
        except OSError as error:
            cure = _CURES.get(error.errno or 0, "Check its cable and its power")
            raise RadioError(f"the RTL-SDR does not open: {error}. {cure}") from error
        sdr = self._sdr
        sdr.sample_rate = self._rate_hz
        # Setting the correction that it already has, or reading back a negative one, closes the device.
        if settings.ppm:
            sdr.freq_correction = settings.ppm
        if settings.bias_tee:
            sdr.set_bias_tee(True)
        sdr.set_agc_mode(False)
        self._tune()
        self.set_gain(settings.gains_db[0])

    @classmethod
    def check_library(cls) -> None:
        _load_library()

    def set_gain(self, gain_db: float) -> None:
        self._gain_db = min(self._sdr.valid_gains_db, key=lambda step_db: abs(step_db - gain_db))
        self._sdr.gain = self._gain_db
        self._read_back()

    def capture(self, count: int) -> Capture:
        """One read, since separate reads have gaps between them. Its start is left out, as old or unsettled."""
        size = _SETTLING_BYTES + -(-2 * count // _READ_UNIT_BYTES) * _READ_UNIT_BYTES
        if self._native.rtlsdr_reset_buffer(self._sdr.dev_p) < 0:
            raise RadioError("the RTL-SDR does not answer. Check its cable and its power")
        start_s = time.monotonic()
        data = bytes(self._sdr.read_bytes(size))
        time_s, late_s = time.time() - count / self._rate_hz, time.monotonic() - start_s - size / 2 / self._rate_hz
        self._read_back()
        return Capture(SAMPLES.decode(data[-2 * count :]), time_s, late_s > LATE_S, self._serial)

    def close(self) -> None:
        self._sdr.close()

    def _tune(self) -> None:
        """Without a lock the tuner hears nothing, yet tuning succeeds. The library only prints a line about it."""
        if all(b"PLL not locked" in _printed_by(lambda: self._sdr.set_center_freq(self._center_hz)) for _ in range(2)):
            raise RadioError(f"its tuner does not lock at {self._center_hz / 1e6:g} MHz. Cool it, or use another")

    def _read_back(self) -> None:
        sdr = self._sdr
        for name, found, wanted, tolerance in (
            ("frequency", sdr.center_freq, self._center_hz, 1e3),
            ("sample rate", sdr.sample_rate, self._rate_hz, 10),
            ("gain", sdr.gain, self._gain_db, 0.01),
        ):
            if abs(found - wanted) > tolerance:
                raise RadioError(f"its {name} is {found:.10g}, not {wanted:.10g}")


def _index_of(settings: RtlSdrSettings, serials: list[str]) -> int:
    found = [i for i, serial in enumerate(serials) if settings.serial in (None, serial) and settings.index in (None, i)]
    if not found:
        others = f"Those plugged in have the serials {', '.join(serials)}" if serials else "Plug it in"
        raise RadioError(f"the RTL-SDR is not there. {others}")
    if len(found) > 1:
        raise RadioError(
            f"{len(found)} RTL-SDRs fit. Give each its own serial with rtl_eeprom, and name it in the zone"
        )
    return found[0]


def _printed_by(action: Callable[[], None]) -> bytes:
    saved = os.dup(2)
    with tempfile.TemporaryFile() as file:
        os.dup2(file.fileno(), 2)
        try:
            action()
        finally:
            os.dup2(saved, 2)
            os.close(saved)
        file.seek(0)
        return file.read()
