"""The published model's tuning: its df and its slab variance."""
