"""File readers and writers, and the SQL inventory."""
