"""A file for each algorithm, and one table of methods."""
