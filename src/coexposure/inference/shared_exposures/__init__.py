"""Groups of rows that share their exposures, as a district's do, and differ for other reasons."""

from coexposure.inference.shared_exposures.remedy import shared_exposures

__all__ = ["shared_exposures"]
