"""From a manifest to a results folder, and from a saved model to new predictions."""
