"""What the passes found, for people and for programs."""
