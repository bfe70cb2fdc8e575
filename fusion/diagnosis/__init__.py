"""Explaining: whose an excess is, where a stranger is, and what to alert on. No alert steers a permit."""
