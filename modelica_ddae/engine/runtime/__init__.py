"""What the compiled functions call: operators, solvers for algebraic loops, and zero-crossing functions."""
