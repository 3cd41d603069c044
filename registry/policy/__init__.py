"""The policy as a value: its shape, its checks and its compiled form. Nothing here does I/O."""
