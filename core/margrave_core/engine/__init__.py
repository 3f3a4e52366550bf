"""From a spec, a market and a book to a requirement per account."""
