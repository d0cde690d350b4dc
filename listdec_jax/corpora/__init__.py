"""The corpora that users get by name: their tables, their download, and their place in the cache."""
