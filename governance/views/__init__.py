"""Console pages for governance staff that need the gate or recorded calls."""
