"""What is learned from the training people and then applied to new ones. It needs only NumPy."""
