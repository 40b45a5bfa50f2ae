"""The largest models that the engine holds."""

# A term's exposures are packed into one 64-bit key, ten bits each.
MAX_ORDER = 6
MAX_EXPOSURES = 1000
MAX_DF = 20
# Windows of one lagged exposure in a model, and members of all the sums of doses.
MAX_WINDOWS, MAX_SUMMED = 6, 2048
# Columns of all the terms in one model. A larger model has prior probability zero.
MAX_COLUMNS = 2048
MAX_SIZES = 16  # One to a lane of `runtime/lanes.py`.
# More components than this have the same prior on their shared size as so many.
MAX_SHARING = 128
MAX_CHAINS = 64
MAX_DRAWS = 1_000_000
# Covariate columns that a surrogate may add for a baseline hazard.
MOST_HELD = 48
