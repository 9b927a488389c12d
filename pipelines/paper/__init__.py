"""The experiments of He et al. (2018), one command each. docs/paper.md has the results."""
