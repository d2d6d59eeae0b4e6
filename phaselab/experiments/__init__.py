"""Sweeps: config -> trials -> runner -> store -> summary -> claims."""
