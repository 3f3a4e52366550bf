"""The payoff language: text to a checked tree, dates to fixings, and the tree evaluated on arrays."""
