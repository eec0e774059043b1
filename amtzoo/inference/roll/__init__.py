"""The binary piano roll and the note chains, with their priors and steps."""
