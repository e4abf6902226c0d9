"""An outcome as files in a folder."""
