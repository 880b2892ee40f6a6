"""The one loop, and how its runs are batched and placed on devices."""
