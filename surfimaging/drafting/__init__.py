"""Looking through a folder and drafting its manifest."""

from surfimaging.drafting.draft import Draft, write_manifest

__all__ = ["Draft", "write_manifest"]
