"""One file's bytes as a table, matrix, region list or image. Knows no manifest and no cohort."""
