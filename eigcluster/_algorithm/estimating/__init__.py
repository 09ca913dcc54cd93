"""Stage 2: error bars for those values, and the cluster estimator."""
