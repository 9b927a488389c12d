"""How well the scans predict, and how far to trust the score, a prediction and the pathways."""
