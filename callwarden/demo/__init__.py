"""Run a demo of a small shop's support desk: its service, its policy and two scripted agents."""
