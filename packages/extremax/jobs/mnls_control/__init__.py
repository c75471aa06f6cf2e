"""Forecast and prevent rogue waves with localized CoBRAS."""
