"""Rows -> summaries and claims."""
