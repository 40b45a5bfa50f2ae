"""What the R package in `r/` calls. None of it is public: the two are released together."""
