"""Parameters, the profit formulas and the feasible set."""
