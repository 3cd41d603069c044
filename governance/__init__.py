"""Support what staff do with policies and recorded calls: testing, oversight and upkeep of data."""
