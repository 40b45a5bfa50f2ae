"""Groups of rows that share their exposures, as a district's do, and differ for other reasons."""

from coexposure.inference.shared_exposures.remedy import shared_exposures, without_found_clusters

__all__ = ["shared_exposures", "without_found_clusters"]
