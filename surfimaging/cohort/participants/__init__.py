"""Who is in the study: table rows matched to scans, with their scores, confounds and groups."""
