"""The report's tables, as plain text. The template escapes it."""
