"""The SQL inventory."""
