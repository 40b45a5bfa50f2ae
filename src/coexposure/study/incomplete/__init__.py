"""Values that are not observed: below a detection limit, missing, or imputed by the user."""
