"""Region tables, the label volume, and the regions, edges and maps of pathways."""
