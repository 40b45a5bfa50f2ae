"""Which exposures act, and which act together?"""
