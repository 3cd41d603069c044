"""Measure whether questions lead to the right tools. No tool is run, and nothing is stored."""
