"""Radio drivers. Each is registered in the entry-point group `rdz.radios`."""
