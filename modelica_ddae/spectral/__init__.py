"""The characteristic roots, frequency responses and state-space forms of linear delay systems, on numbers alone.

The gradient of the equations by each derivative and delay gives the matrix M(s). A response is one solve with it, and
the roots are the zeros of its determinant. They are found for each irreducible block by itself:

1. The eigenvalues of a Chebyshev discretization are the guesses, and Newton's method on M(s) refines them.
2. The argument principle counts the roots to the right of a line. With several delays, or over 110 delayed variables,
   the loop gain that it needs is estimated, with a margin.
3. If a root is missing, the line moves beside it, where it shows.

A root counts as on the axis if changing the matrix's entries by 1e-12 would put it there.
"""
