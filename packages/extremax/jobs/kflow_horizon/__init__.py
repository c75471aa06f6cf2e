"""See how the Kolmogorov modes depend on the horizon of the gradients."""
