"""A small shop's support desk: its service, its policy and a scripted agent."""
