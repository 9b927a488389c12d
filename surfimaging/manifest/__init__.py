"""The keys of study.toml, and reading them as people type them."""
