"""Cameras that are read at the ends of delay lines; `camera/buses.py` defines the terms.

`fours` matches tags that pass the check, and `exposure` finds how long each place could be seen:
together they give the closed form. `groups` lists every way in which tags may be a photon, and
`groupings` sums over those for the `likelihood`. `measure` calibrates all this from the tags.
"""
