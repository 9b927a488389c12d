"""From paths to a model: the paper's procedure and the tuned one."""
