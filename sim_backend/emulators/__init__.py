"""Stand-ins for radios, which the real driver libraries talk to. They hear the simulated world."""
