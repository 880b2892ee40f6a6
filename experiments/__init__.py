"""Scripts that reproduce the papers, audit verdicts and time jaxcd.

Run them from the root of the checkout.
"""
