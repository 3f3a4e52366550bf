"""Models of the volatility surface that several plugins share."""
