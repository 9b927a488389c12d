"""What `predict` and `validate` do with a saved model and a cohort."""
