"""Judging limits, and deciding what each transmitter may radiate."""
