"""What runs beside a radio: drivers, the pilot receiver and the agent that reports."""

from node.receiver.tracker import Receiver
from node.recordings import measure_recording

__all__ = ["Receiver", "measure_recording"]
