"""The one driver, and how its runs are batched and placed on devices."""
