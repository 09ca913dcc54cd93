"""A pencil on one mesh: its space, cell matrices, residuals and resolvents. Start at `level`."""
