"""Other forms of a written model: running late, with Padé filters, and read back from its text."""
