"""Tasks, turns and calls: deciding them, running them and answering for them."""
