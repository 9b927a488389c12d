"""Algorithm 1 of He et al. (2018): the path of one sparse rank-one term."""
