"""The mathematics of the problem: operators, signals, noise, metrics and bounds."""
