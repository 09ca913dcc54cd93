"""Stage 4: which values are in the region, and whether their bars meet the goal."""
