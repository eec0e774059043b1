"""The steps of note chains that are observed through categorical readings."""
