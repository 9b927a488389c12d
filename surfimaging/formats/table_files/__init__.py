"""The formats that hold rows of cells, one module each."""
