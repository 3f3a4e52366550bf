"""Products, the terms and payoff of each type of contract."""
