"""Put the draft, a policy file or an accepted proposal in force."""
