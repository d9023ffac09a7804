"""Linear analysis of a model: its operating point, its characteristic matrix there, and the reports of `linearize`."""
