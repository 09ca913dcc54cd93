"""Two ways to the dual norm of a residual. `residuals` chooses by what the pencil offers."""
