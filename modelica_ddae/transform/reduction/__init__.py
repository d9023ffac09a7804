"""The decisions of the reduction: shifts, derivatives, states and the start-up."""
