"""Setting up a secured Mosquitto for a zone."""
