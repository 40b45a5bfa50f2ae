"""How well does the model fit, and how far do the findings depend on it?"""
