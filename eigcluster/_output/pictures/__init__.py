"""What `Result.plot` draws. Only this package imports Matplotlib."""
