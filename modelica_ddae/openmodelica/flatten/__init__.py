"""Has omc flatten a source model, and restores what its output lacks."""
