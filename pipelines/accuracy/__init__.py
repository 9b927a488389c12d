"""The tasks, methods and tables of the accuracy benchmark."""
