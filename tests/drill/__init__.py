"""The drill sends writes through a series of faults, and then checks the upstream's own log.

Run it with `make drill`. It upsets only the installation and the servers that it started.
"""
