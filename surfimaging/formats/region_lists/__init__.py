"""How the lists of atlases lay out their regions."""
