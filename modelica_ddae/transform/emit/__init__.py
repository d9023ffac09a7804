"""The written model, built from the decisions of the reduction."""
