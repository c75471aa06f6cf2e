"""Find the Kolmogorov mechanism from snapshots alone, with a neural operator."""
