"""One reader a file format, and what they share."""
