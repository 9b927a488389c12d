"""The data, timed processes and sections of the speed benchmark."""
