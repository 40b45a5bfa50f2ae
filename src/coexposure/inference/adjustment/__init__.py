"""Choosing, before the chains run, how flexibly the covariates are adjusted for."""
