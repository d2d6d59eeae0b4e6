"""Whether to trust x, from the data alone: evidence, checks, advice and the report."""
