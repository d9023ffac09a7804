"""A scalar model as a delay DAE: its equations, their occurrences and lags, and their names in messages."""
