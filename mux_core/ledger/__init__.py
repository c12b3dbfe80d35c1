"""Accounting for every tag of a recording, and mending what the account shows.

After matching, each tag is part of a photon or is left over. What is left over must be noise.
"""
