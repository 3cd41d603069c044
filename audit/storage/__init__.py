"""Take data out of the log without breaking its chain: archives, and erased payloads."""
