"""Monte Carlo: draws, paths of contracts, control variates, and loss samples with their errors."""
