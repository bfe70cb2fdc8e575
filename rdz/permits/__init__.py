"""The transmitter's side of permits."""
