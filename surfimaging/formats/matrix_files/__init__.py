"""The formats that hold matrices or graphs, one module each."""
