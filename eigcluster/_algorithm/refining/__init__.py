"""Stage 5: the next mesh."""
