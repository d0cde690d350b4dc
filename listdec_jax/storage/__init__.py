"""Files on a disk or in a bucket.

files  Paths, atomic writes, JSON and hashes; and what must not be overwritten.
locks  Lets one process at a time own a folder.
"""
