"""All that knows of the three papers' published tables.

methods  Each published method and test, as changes to a config. Add a method here.
tables   Our figures beside the published ones, which are in published.csv.
claims   Whether our runs reproduce the claims in claims.csv.
"""
