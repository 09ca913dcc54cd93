"""Stage 3: the eigenspace by the chosen method, from a rational filter."""
