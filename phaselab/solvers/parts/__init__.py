"""What the methods share: starts, projections, descent and the final fit."""
