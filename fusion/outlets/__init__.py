"""Telling systems that do not read our topics."""
