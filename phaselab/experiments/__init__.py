"""Sweeps: config -> run -> analysis, which the runner joins."""
