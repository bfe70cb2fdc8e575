"""The record: what is stored, and what is made of it."""
