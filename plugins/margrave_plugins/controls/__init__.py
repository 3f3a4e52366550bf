"""Anti-procyclicality controls."""
