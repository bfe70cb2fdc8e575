"""Simulated worlds and radios, and the demo that runs the whole system on them."""

from sim_backend.worlds import true_power_dbm

__all__ = ["true_power_dbm"]
