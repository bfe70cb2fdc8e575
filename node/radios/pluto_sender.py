"""Sending a pilot from a Pluto."""

import math
from typing import Any, ClassVar

import numpy as np

from node.radios import pluto_attributes as attributes
from node.radios.pluto_link import PlutoAddress, PlutoLink
from rdz.errors import InputError
from rdz.pilots.waveform import Pilot
from rdz.radio import Sender, SenderSettings
from rdz.zone.schema import Channel, Decibels
from rdz.zone.values import Zone

_FULL_SCALE = 2**15
_STEP_DB = 0.25
_HEADROOM_DB = 1.0
_LEAST_GAIN_DB = attributes.LEAST_TX_GAIN_DB + _STEP_DB
"""The lowest gain is kept for muting, so that the read-back notices when another program has muted the radio."""


class PlutoSenderSettings(SenderSettings, PlutoAddress):
    unused_in_muting: ClassVar[dict[str, Any]] = SenderSettings.unused_in_muting | {"full_scale_dbm": 0}

    full_scale_dbm: Decibels
    """The EIRP of a full-scale tone at a transmit gain of 0 dB, with amplifier, cable and antenna."""

    def most_dbm(self, pilot: Pilot) -> float:
        return self.full_scale_dbm - pilot.peak_to_average_db - _HEADROOM_DB

    def check(self, channel: Channel, pilot: Pilot, pilot_dbm: float) -> None:
        self.check_channel(channel)
        pilot.cyclic_buffer(channel.sample_rate_hz)
        most_dbm = self.most_dbm(pilot)
        if not most_dbm + _LEAST_GAIN_DB <= pilot_dbm <= most_dbm:
            raise InputError(
                f"at this full_scale_dbm a Pluto sends its pilot at {most_dbm + _LEAST_GAIN_DB:.1f} to {most_dbm:.1f} "
                f"dBm, not {pilot_dbm:g}. Change the declared power, or the amplifier."
            )


class PlutoSender(Sender):
    """Power is set by the gain, with the waveform near full scale: carrier leakage does not shrink with amplitude."""

    Settings = PlutoSenderSettings

    def __init__(self, settings: PlutoSenderSettings, zone: Zone, transmitter_id: str) -> None:
        transmitter = zone.transmitters[transmitter_id]
        # The waveform is scaled so that the declared power falls on a step of the gain.
        steps = math.floor((settings.most_dbm(transmitter.pilot) - transmitter.pilot_dbm) / _STEP_DB)
        self._top_dbm = transmitter.pilot_dbm + steps * _STEP_DB
        amplitude = _FULL_SCALE * 10 ** ((self._top_dbm - settings.full_scale_dbm) / 20)
        period = np.round(amplitude * transmitter.pilot.cyclic_buffer(zone.channel.sample_rate_hz))
        # The DMA engine wants a length that is a multiple of four samples.
        self._waveform = np.tile(period, 4 // math.gcd(len(period), 4))
        # Opening only mutes. All else waits for a permit.
        self._link, self._rate_hz = PlutoLink(settings, 1.0), zone.channel.sample_rate_hz
        self._calibrated_hz: int | None = None
        self._sending_hz: int | None = None

    def pilot_dbm_for(self, most_dbm: float) -> float:
        gain_db = min(math.floor((most_dbm - self._top_dbm) / _STEP_DB + 1e-6) * _STEP_DB, 0)
        return self._top_dbm + gain_db if gain_db >= _LEAST_GAIN_DB else -math.inf

    def send(self, center_hz: float, pilot_dbm: float) -> None:
        if self._sending_hz != round(center_hz):
            self._start(round(center_hz))
        # The gain comes last, so that nothing is sent on a wrong frequency.
        self._link.read_back("transmit")
        self._link.hold({attributes.TX_GAIN: round((pilot_dbm - self._top_dbm) / _STEP_DB) * _STEP_DB})

    def mute(self) -> None:
        self._sending_hz = None
        self._link.mute()

    def close(self) -> None:
        try:
            self.mute()
        finally:
            self._link.close()

    def _start(self, center_hz: int) -> None:
        """At the least gain. The LO is powered up, and the calibration's tone sent, only on the permitted channel."""
        link = self._link
        self.mute()
        if self._calibrated_hz is None:
            link.configure(self._rate_hz, attributes.TX_CORE_RATE, attributes.TX_BANDWIDTH)
            link.hold(attributes.TRANSMIT_PATH)
        link.hold({attributes.TX_LO: center_hz})
        link.hold({attributes.TX_DOWN: 0})
        link.read_back("transmit")
        if self._calibrated_hz != center_hz:
            link.calibrate_transmitter()
            self._calibrated_hz = center_hz
        link.sdr.tx_cyclic_buffer = True
        link.sdr.tx(self._waveform)
        link.hold(attributes.DDS_OFF)
        self._sending_hz = center_hz
