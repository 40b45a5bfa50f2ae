"""The columns in each role: resolved, read, checked and encoded."""
