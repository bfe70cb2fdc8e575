"""Maps of a fitted survey, for the eye and for a GIS."""
