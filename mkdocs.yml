site_name: surfimaging
use_directory_urls: false  # so that the site also opens from a folder
theme:
  name: readthedocs
  highlightjs: false  # it would be loaded from another host
hooks:
  - scripts/docs_links.py
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guide:
      - Inputs: guide/inputs.md
      - Volumes: guide/volumes.md
      - Atlases: guide/atlases.md
      - Visits: guide/visits.md
      - Sites: guide/sites.md
      - PPMI: guide/ppmi.md
      - Evaluation: guide/evaluation.md
      - Report: guide/report.md
      - New people: guide/new-people.md
      - Cores and clusters: guide/cluster.md
  - Reference:
      - Command line: reference/command-line.md
      - Manifest: reference/manifest.md
      - Formats: reference/formats.md
      - Results: reference/results.md
      - Saved model: reference/saved-model.md
      - Python: reference/python.md
      - Method: reference/method.md
      - Core pathways: reference/core-pathways.md
      - Ensemble: reference/ensemble.md
      - Baselines: reference/baselines.md
      - Layout: reference/layout.md
  - Evidence:
      - Accuracy: evidence/accuracy.md
      - Finding pathways: evidence/finding.md
      - Calibration: evidence/calibration.md
      - Intervals: evidence/intervals.md
      - Sites: evidence/sites.md
      - Speed: evidence/speed.md
      - The paper's experiments: evidence/paper.md
