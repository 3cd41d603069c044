"""Measure what `grounded_arguments` lets through. See docs/design/grounding-study.md."""
