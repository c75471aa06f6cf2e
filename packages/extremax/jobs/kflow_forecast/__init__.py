"""Compare forecasters of Kolmogorov bursts over leads and ranks."""
