"""The journal, the HDF5 files of recordings and models, and the workspace.

Private: the public names are those of `sessionkit` itself.
"""
