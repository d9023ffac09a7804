"""The characteristic roots, frequency responses and state-space forms of linear delay systems, on numbers alone."""
