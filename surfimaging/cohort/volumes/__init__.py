"""Brain images, as tools write them, brought to one grid."""
