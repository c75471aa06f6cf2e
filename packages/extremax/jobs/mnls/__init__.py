"""What the rogue-wave jobs share."""
