"""Explain, forecast and suppress the bursts of the Kolmogorov flow."""
