"""Repeat the Kolmogorov analysis and control at higher Reynolds numbers."""
