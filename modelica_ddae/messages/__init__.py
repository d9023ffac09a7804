"""What the user is told: diagnostics, errors, their places and remedies, and progress."""
