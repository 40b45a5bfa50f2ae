"""The steps from a table and the keywords to a checked sample, which `build.py` takes in turn."""
