"""The pilot receiver: from samples to one power for each transmitter. `docs/receiver.md` gives the method."""
