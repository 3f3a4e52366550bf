"""Market history: prices, cleaned option quotes, forwards and volatility surfaces."""
