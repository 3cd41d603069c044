"""The console pages that need nothing but the log."""
