"""Concentrations in urine, corrected for how dilute each sample is."""
