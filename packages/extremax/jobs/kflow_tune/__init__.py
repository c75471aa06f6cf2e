"""Tune the Kolmogorov controller, and try it with a few localized actuators."""
