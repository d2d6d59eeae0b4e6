"""Recovering a user's own signal: from files to x, with a verdict on it."""
