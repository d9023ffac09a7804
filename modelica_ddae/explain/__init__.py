"""What the passes found, in the modeller's terms."""
