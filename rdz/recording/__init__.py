"""Reading IQ recordings, a slice at a time: SigMF, WAV and raw samples, plain or compressed."""

from rdz.recording.formats import RAW_FORMATS, SampleFormat
from rdz.recording.opening import ARGUMENTS, FLAGS, KEYS, OptionNames, open_recording
from rdz.recording.samples import Recording, Segment

__all__ = [
    "ARGUMENTS",
    "FLAGS",
    "KEYS",
    "RAW_FORMATS",
    "OptionNames",
    "Recording",
    "SampleFormat",
    "Segment",
    "open_recording",
]
