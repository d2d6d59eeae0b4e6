"""Summaries in, figures out. Nothing here needs a display."""
