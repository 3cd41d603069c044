"""Run the processes of an installation, separately or together under `callwarden up`."""
