"""See how the rogue-wave modes depend on the width of the window."""
