"""Send sealed events on to a SIEM and to a trace collector."""
