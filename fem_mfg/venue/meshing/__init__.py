"""Mesh a plan or clean a file's mesh, and choose the edge lengths."""
