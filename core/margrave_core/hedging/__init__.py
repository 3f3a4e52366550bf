"""Claims to be hedged in a complete market, and the modified claims that a short capital buys."""
