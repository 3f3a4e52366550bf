"""Users' files in, canonical tables out; and tables back to files."""
