"""The experiments of He et al. (2018), one command each. docs/evidence/paper.md has the results."""
