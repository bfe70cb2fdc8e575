"""What every part of the system shares: the zone file, pilots, messages and the broker connection."""
