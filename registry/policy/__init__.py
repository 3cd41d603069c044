"""Represent the policy as a value: its shape, its checks and its compiled form. There is no I/O."""
