"""This package turns the draft, a policy file or an accepted proposal into what is in force."""
