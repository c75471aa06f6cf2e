"""Find the Kolmogorov modes with the shift in x removed."""
