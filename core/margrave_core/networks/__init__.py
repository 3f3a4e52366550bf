"""Networks of cross-holdings (Stobbe, Risk sensitivities in risk-neutral network valuations)."""
