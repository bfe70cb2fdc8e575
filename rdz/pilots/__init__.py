"""Pilots: the repeating waveforms by which sensors tell transmitters apart."""
