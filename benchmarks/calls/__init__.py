"""Measure what a governed call costs, beside the upstream alone and beside LiteLLM."""
