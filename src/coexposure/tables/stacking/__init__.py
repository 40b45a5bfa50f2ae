"""Files of one kind, such as a survey's cycles, put one under another."""
