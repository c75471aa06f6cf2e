"""What the jobs on the Kolmogorov flow share."""
