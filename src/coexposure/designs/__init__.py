"""What sets a study apart from independent, complete rows: one object for each design."""
