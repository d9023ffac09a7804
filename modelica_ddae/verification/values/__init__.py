"""The values that a result gives to an expression, each with a bound on what the samples leave open."""
