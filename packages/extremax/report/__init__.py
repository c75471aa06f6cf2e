"""Figures and the HTML report. Internal."""
