"""Work on expressions: scalarization, evaluation, simplification and differentiation."""
