"""From a scalar model to its reduced form: occurrences, checks, states, start-up, and the new equations."""
