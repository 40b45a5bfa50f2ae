"""One set of exposures against many outcomes.

A package named `scan` would hide the function of that name once it was imported.
"""
